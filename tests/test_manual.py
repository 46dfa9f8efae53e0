"""The manual's links lead somewhere, and its cheap examples run."""

import re
import shlex
import shutil
from importlib.resources import files

import pytest
from PIL import Image

from jobs.cli import main
from tests.support import ROOT, photograph, run, write_photographs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_parse(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    shell = "".join(blocks(page, "(?:sh|console)")).replace("\\\n", "")
    for line in re.findall(r"^(?:\$ )?iqa-factory ([^[\n]*)$", shell, re.M):
        name, *arguments = shlex.split(line, comments=True)
        known = {option for parameter in main.commands[name].params for option in parameter.opts}
        assert {word for word in arguments if word.startswith("--")} <= known, line


def test_the_readme_shows_what_score_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, shown = blocks(ROOT / "README.md", "console")[0].splitlines()[:2]
    (tmp_path / "demo-output/photos").mkdir(parents=True)
    shutil.copy(files("skimage.data") / "astronaut.png", "demo-output/photos")
    printed = run(*command.split()[2:]).stdout

    def numbers(line):
        return list(map(float, re.findall(r"\d+\.?\d*", line)))

    assert numbers(printed) == pytest.approx(numbers(shown), abs=1)


@pytest.mark.usefixtures("ray_cluster")
def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_photographs(tmp_path / "photos", range(3))
    for name in ("photo.jpg", "reference.png"):
        Image.fromarray(photograph()).save(name)
    names = {}
    exec("".join(blocks(ROOT / "docs/python.md", "python")), names)
    assert len(names["dataset"]) == 18
    assert names["images"].shape == (6, 3, 96, 96)
