"""The built package, away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
from PIL import Image

import models
from iqa_factory._demo import PHOTOGRAPHS
from tests.support import ROOT, SMALL_RECIPE, digests, photograph, write_photographs

pytestmark = pytest.mark.slow

PIP = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
OFFLINE = "--no-deps", "--no-index", "--no-build-isolation"


def check(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def run_installed(site, *arguments, cwd):
    environment = os.environ | {"PYTHONPATH": str(site)}
    return check(site / "bin/iqa-factory", *arguments, cwd=cwd, env=environment)


def without_bytecode(folder):
    return {path: sha for path, sha in digests(folder).items() if not path.endswith(".pyc")}


def package_files(folder):
    return {
        path: sha
        for path, sha in without_bytecode(folder).items()
        if path.startswith(("factory/", "iqa_factory/", "jobs/", "models/"))
    }


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    check(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    check(
        *PIP,
        "install",
        *OFFLINE,
        "--no-compile",
        "--target",
        folder / "site",
        *folder.glob("*.whl"),
    )
    return folder / "site"


def test_a_git_url_installs_the_wheels_files_and_runs_the_demo(from_wheel, tmp_path):
    git = "git", "--git-dir", tmp_path / "repository", "--work-tree", ROOT
    check("git", "init", "--bare", tmp_path / "repository")
    check(*git, "add", "--all")
    check(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "all")
    url = f"git+file://{tmp_path}/repository"
    check(*PIP, "install", *OFFLINE, "--no-compile", "--target", tmp_path / "site", url)
    assert package_files(tmp_path / "site") == package_files(from_wheel)

    work = tmp_path / "work"
    work.mkdir()
    for package in ("models", "factory"):
        (work / package).mkdir()
        (work / package / "__init__.py").write_text("raise ImportError('the wrong package')")
    # The demo keeps the photographs that it finds, and small ones save half of its time.
    (work / "demo-output/photos").mkdir(parents=True)
    for name in PHOTOGRAPHS[1:]:
        image = Image.open(files("iqa_factory") / "photographs" / name)
        image.resize((256, 240)).save(work / "demo-output/photos" / name)
    # An earlier release's demo also wrote this one.
    Image.fromarray(photograph(1, 256, 240)).save(work / "demo-output/photos/motorcycle_left.png")
    before = without_bytecode(tmp_path / "site")
    output = run_installed(tmp_path / "site", "demo", cwd=work)
    assert output.count("examples/sqb-") == 10
    original, *damaged = re.findall(r"^ *([\d.]+)  blur .*\.png$", output, re.MULTILINE)
    assert len(damaged) == 4
    assert float(original) > max(map(float, damaged)) + 10
    assert output.index("damaged/") < output.index("references by split")
    assert json.loads((work / "demo-output/run/run.json").read_text())["preset"]["name"] == "fast"
    assert without_bytecode(tmp_path / "site") == before


def write_their_packages(folder, with_init):
    theirs = {
        "models/settings.py": "def brightness(reference, image): return float(image.mean())",
        "jobs/train.py": "def mark(row): return row | {'by': 'them'}",
    }
    for name, code in theirs.items():
        (folder / name).parent.mkdir()
        (folder / name).write_text(code)
        if with_init:
            (folder / name).with_name("__init__.py").touch()


def run_python(site, *arguments, cwd):
    return check(sys.executable, *arguments, cwd=cwd, env=os.environ | {"PYTHONPATH": str(site)})


def test_the_whole_interface_works_beside_a_users_models_and_jobs(from_wheel, tmp_path):
    write_their_packages(tmp_path, with_init=True)
    write_photographs(tmp_path / "photos", range(4))
    (tmp_path / "recipe.toml").write_text('metrics = ["theirs"]' + SMALL_RECIPE)
    script = shutil.copy(ROOT / "tests/interface/research_script.py", tmp_path)
    assert str(from_wheel) in run_python(from_wheel, script, cwd=tmp_path)


@pytest.mark.parametrize("with_init", [True, False])
def test_their_packages_may_be_imported_first_and_need_no_init_file(
    from_wheel, tmp_path, with_init
):
    write_their_packages(tmp_path, with_init)
    code = """
from models.settings import brightness
from jobs.train import mark
import numpy, iqa_factory
print(iqa_factory.score(numpy.zeros((99, 99, 3), "uint8"), model="eonss"))
"""
    expected = models.load("eonss").score(np.zeros((99, 99, 3), np.uint8))
    printed = run_python(from_wheel, "-c", code, cwd=tmp_path)
    assert float(printed) == pytest.approx(expected, abs=0.01)


def test_the_wheels_types_reach_a_users_type_checker(from_wheel, tmp_path):
    code = "import iqa_factory as iqa; reveal_type(iqa.train(iqa.build('a', 'b'), 'c'))"
    only_ours = "[mypy]\nfollow_imports = skip\n[mypy-iqa_factory.*]\nfollow_imports = silent\n"
    (tmp_path / "mypy.ini").write_text(only_ours)
    output = run_python(from_wheel, "-m", "mypy", "-c", code, cwd=tmp_path)
    assert '._model.Model"' in output


def test_the_wheel_scores_with_its_own_weights(from_wheel, tmp_path):
    photos = write_photographs(tmp_path, [0])
    output = run_installed(from_wheel, "score", photos, cwd=tmp_path)
    assert float(output.split()[0]) == pytest.approx(models.load().score(photograph()), abs=0.01)
    assert digests(from_wheel / "models/weights") == digests(ROOT / "models/weights")


USERS_SCRIPT = """
import iqa_factory as iqa

score: float = iqa.score("photo.jpg", max_side=512)
iqa.train(iqa.build("photos", "set", sample=4), "run", epochs=1)
iqa.score("photo.jpg", max_sied=512)
iqa.compare("a.png", "b.png", metrik="psnr")
iqa.build("photos", "set", recipie="wide")
iqa.train("set", "run", epoch=1)
iqa.publish("set", "shards", licens="cc0-1.0")
"""


def test_mypy_finds_a_users_misspelt_keywords_in_the_installed_wheel(from_wheel, tmp_path):
    (tmp_path / "mine.py").write_text(USERS_SCRIPT)
    # Only our own types matter here, and reading those of the libraries takes a minute.
    skipped = (
        "torch ray numba pyarrow scipy matplotlib pandas onnx huggingface_hub skimage cv2 rich"
    )
    sections = ",".join(f"{name},{name}.*" for name in skipped.split())
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\n[mypy-{sections}]\nfollow_imports = skip\nfollow_imports_for_stubs = True\n"
    )
    environment = os.environ | {"PYTHONPATH": str(from_wheel)}
    command = sys.executable, "-m", "mypy", "mine.py"
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    lines = {line.split(":")[1] for line in result.stdout.splitlines() if ": error: " in line}
    assert lines == {"6", "7", "8", "9", "10"}, result.stdout
