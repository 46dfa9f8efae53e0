"""The manual's links lead somewhere, and its cheap examples run."""

import itertools
import re
import shlex
import shutil
import subprocess
import sys
from importlib.resources import files

import pytest

from factory.metrics.catalogue import METRICS
from factory.recipes import schema
from jobs.cli import main
from models.catalogue import ARCHITECTURES
from models.files.model_file import SHIPPED
from release import reference
from tests.support import ROOT, options, run

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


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


def test_the_reference_pages_are_what_the_code_says():
    for page, text in reference.pages().items():
        assert page.read_text() == text, "run `make docs`"


def test_every_setting_and_recipe_key_is_described():
    page = (ROOT / "docs/reference.md").read_text()
    kinds = [type(ARCHITECTURES[name].settings({})) for name in ARCHITECTURES]
    kinds += schema.Section.__subclasses__()
    described = set(re.findall(r"^\| `(\w+)` \| .+ \| .+ \|$", page, re.M))
    names = {name for kind in kinds for name in kind.model_fields}
    assert names - described == {"splits", "chains"}  # they are headings


@pytest.mark.parametrize("name", main.commands)
def test_help_describes_each_option_and_its_example_parses(name):
    command = main.commands[name]
    shown = run(name, "--help").stdout
    assert all(option.help for option in command.described_options())
    assert shown.splitlines()[-1].strip() == command.example
    assert command.make_context(name, shlex.split(command.example)[2:]).params


@pytest.mark.parametrize(
    ("command", "choices"),
    [
        ("build", ["exploration2", "wide", "camera"]),
        ("score", SHIPPED),
        ("compare", METRICS.built_in),
        ("train", [*ARCHITECTURES, "paper", "fast", "batch_size", "high_pass"]),
    ],
)
def test_help_lists_the_choices_without_loading_torch_or_ray(command, choices):
    arguments = sys.executable, "-X", "importtime", ROOT / f"jobs/{command}.py", "--help"
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    assert set(choices) <= set(re.findall(r"^  (\S+)  ", result.stdout, re.M))
    imported = set(re.findall(r"\| +(\w+)$", result.stderr, re.M))
    assert imported & {"click", "torch", "ray"} == {"click"}


def test_the_readme_shows_what_score_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, shown = blocks(ROOT / "README.md", "console")[0].splitlines()[:2]
    (tmp_path / "demo-output/photos").mkdir(parents=True)
    shutil.copy(files("iqa_factory") / "photographs/astronaut.png", "demo-output/photos")
    printed = run(*command.split()[2:]).stdout

    def numbers(line):
        return list(map(float, re.findall(r"\d+\.?\d*", line)))

    assert numbers(printed) == pytest.approx(numbers(shown), abs=1)


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_the_python_examples_run(example_files):
    names = {}
    exec("".join(blocks(ROOT / "docs/python.md", "python")), names)
    assert len(names["dataset"]) == 18
    assert names["images"].shape == (6, 3, 96, 96)


def test_the_plugins_examples_work(photos, tmp_path):
    page = ROOT / "docs/plugins.md"
    exec("".join(blocks(page, "python")), {"__name__": "example"})
    (tmp_path / "recipe.toml").write_text(f'metrics = ["mae", "mse"]\n{blocks(page, "toml")[0]}')
    built = run("build", photos, tmp_path / "set", "--recipe", tmp_path / "recipe.toml").stdout
    assert "48 images" in built
    run("train", tmp_path / "set", tmp_path / "run", "--model", "mine", "--epochs", 1)


@pytest.mark.slow
def test_the_commands_for_the_papers_tables_run(rated, photos, recipe, tmp_path, monkeypatch):
    monkeypatch.setattr("factory.evaluation.agreement.RESAMPLES", 10)
    header, *rows = (line.split(",") for line in rated.read_text().splitlines())
    (tmp_path / "paper").mkdir()
    monkeypatch.chdir(tmp_path / "paper")
    shutil.copytree(photos, "photos")
    scores = ["image,score"]
    for name, kinds in ("LIVE", "jp2k jpeg wn gblur fastfading"), ("TID2013", "01 08 10 11 12"):
        folder = shutil.copytree(rated.parent, tmp_path / "paper" / name)
        lines = [",".join(header)]
        for (image, original, _, dmos), kind in zip(rows, itertools.cycle(kinds.split())):
            lines.append(f"{image},{original},{kind},{dmos}")
            scores.append(f"{name}/{image},{image[-5]}")
        (folder / rated.name).write_text("\n".join(lines))
    for name in ("ras6.csv", "niqe.csv"):
        (tmp_path / "paper" / name).write_text("\n".join(scores))
    smaller = {
        "build": ("--recipe", recipe),
        "train": options(epochs=1, epoch_steps=1, batch_size=2, validation_images=4, test_images=4),
    }
    for line in "".join(blocks(ROOT / "docs/paper-tables.md", "sh")).splitlines():
        _, command, *arguments = shlex.split(line)
        run(command, *arguments, *smaller.get(command, ()))
    tables = {file.stem: file.read_text() for file in (tmp_path / "paper").glob("*.tex")}
    assert len(tables) == 4
    assert "F-test & RAS6 & " in tables["table-5"]
    assert tables["table-15"].count(r"SRCC & EONSS\_20 & ") == 2
