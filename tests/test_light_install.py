"""The light install, in a new environment. It fetches its libraries, so it needs a network."""

import subprocess
import sys

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image

import iqa_factory as iqa
from jobs.cli import main
from tests.support import ROOT, run, write_photographs

pytestmark = pytest.mark.light

IN_PYTHON = """
import pickle

import factory
import iqa_factory as iqa
from iqa_factory import *

model = pickle.loads(pickle.dumps(iqa.load()))
print(iqa.score("photos/photo 0.png"), model.assess("photos/photo 0.png").score)
for refused in (
    lambda: iqa.Dataset("a"),
    lambda: type("Mine", (iqa.Metric,), {}),
    model.torch,
    lambda: factory.Dataset,
    lambda: factory.metrics.Scorer(None),
    lambda: __import__("factory.distortions"),
):
    try:
        refused()
    except iqa.FactoryError as error:
        print(error)
"""


def call(*command, status=0):
    result = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert result.returncode == status, result.stdout + result.stderr
    return result


@pytest.fixture(scope="module", params=["wheel", "git"])
def light(request, tmp_path_factory):
    """The environment's folder of programs."""
    folder = tmp_path_factory.mktemp("light")
    call(sys.executable, "-m", "venv", folder / "venv")
    pip = folder / "venv/bin/pip"
    if request.param == "wheel":
        call(pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT / "light")
        (source,) = folder.glob("*.whl")
    else:
        git = "git", "--git-dir", folder / "repository", "--work-tree", ROOT
        call("git", "init", "--bare", folder / "repository")
        call(*git, "add", "--all")
        call(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "all")
        source = f"git+file://{folder}/repository#subdirectory=light"
    call(pip, "install", "--constraint", ROOT / "constraints.txt", source)
    return folder / "venv/bin"


@pytest.fixture(autouse=True)
def among_photographs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_photographs(tmp_path / "photos", range(3))


def test_it_takes_under_700_mb(light):
    kilobytes = int(call("du", "-sk", light.parent).stdout.split()[0])
    assert kilobytes * 1024 < 700e6


def test_it_gives_the_full_installs_scores_in_every_format(light, tmp_path):
    image = Image.open("photos/photo 1.png")
    for suffix in ("jpg", "webp", "avif", "tif", "jp2", "bmp", "gif"):
        image.save(f"photos/other.{suffix}")
    pillow_heif.from_pillow(image).save("photos/other.heic")
    (tmp_path / "photos/other.jxl").write_bytes(imagecodecs.jpegxl_encode(np.array(image)))
    (tmp_path / "photos/dataset.json").write_text("{}")  # another program's
    arguments = "score", "photos", "--faults"
    printed = call(light / "iqa-factory", *arguments, "--json").stdout
    assert printed.count("\n") == 12
    assert printed == run(*arguments, "--json").stdout
    call(light / "iqa-factory", *arguments, "--out", "light.csv")
    run(*arguments, "--out", "full.csv")
    assert (tmp_path / "light.csv").read_text() == (tmp_path / "full.csv").read_text()


def test_it_scores_from_python(light):
    scores, *refusals = call(light / "python", "-c", IN_PYTHON).stdout.splitlines()
    assert list(map(float, scores.split())) == [iqa.score("photos/photo 0.png")] * 2
    assert [line.partition(" needs the full install")[0] for line in refusals] == [
        "Dataset",
        "Metric",
        "Model.torch",
        "Dataset",
        "Scorer",
        "factory.distortions",
    ]


def test_a_dataset_among_the_images_is_named_and_the_rest_are_scored(light, tmp_path):
    (tmp_path / "photos/built").mkdir()
    (tmp_path / "photos/built/dataset.json").write_text('{"format_version": 1}')
    result = call(light / "iqa-factory", "score", "photos", status=1)
    assert result.stdout.count("\n") == 3
    assert "built: reading a dataset needs the full install" in result.stderr


def test_every_command_has_its_help(light):
    assert "score" in call(light / "iqa-factory", "--help").stdout
    for name, command in main.commands.items():
        assert command.example in call(light / "iqa-factory", name, "--help").stdout


def test_anything_else_says_what_to_install_before_any_work(light, tmp_path, monkeypatch):
    others = [each.example.split()[1:] for name, each in main.commands.items() if name != "score"]
    options = (
        "--model photo-2 --out a.csv",
        "--map maps",
        "--out a.csv --report a.html",
        "--plugin mine",
        "s3://bucket/photos",
        "https://localhost/a.png",
        "--out s3://bucket/a.csv",
    )

    def check_refused(arguments):
        result = call(light / "iqa-factory", *arguments, status=2)
        (line,) = result.stderr.splitlines()
        assert "needs the full install" in line and "pip install ." in line
        assert not result.stdout
        assert [path.name for path in tmp_path.iterdir()] == ["photos"]

    for arguments in (*others, *(["score", "photos", *each.split()] for each in options)):
        check_refused(arguments)
    monkeypatch.setenv("RAY_ADDRESS", "local")
    check_refused(["score", "photos", "--out", "a.csv"])
