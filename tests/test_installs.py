"""The built package, away from the checkout."""

import os
import subprocess
import sys

import pytest

import models
from models.files.model_file import SHIPPED
from tests.support import ROOT, digests, photograph, write_photographs

PIP = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
OFFLINE = "--no-deps", "--no-index", "--no-build-isolation"


def check(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def run_installed(site, *arguments, cwd):
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    return check(site / "bin/iqa-factory", *arguments, cwd=cwd, env=environment)


def package_files(folder):
    return {
        path: sha
        for path, sha in digests(folder).items()
        if path.startswith(("factory/", "jobs/", "models/"))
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


def test_a_git_url_installs_the_files_of_the_wheel(from_wheel, tmp_path):
    git = "git", "--git-dir", tmp_path / "repository", "--work-tree", ROOT
    check("git", "init", "--bare", tmp_path / "repository")
    check(*git, "add", "--all")
    check(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "all")
    url = f"git+file://{tmp_path}/repository"
    check(*PIP, "install", *OFFLINE, "--no-compile", "--target", tmp_path / "site", url)
    assert package_files(tmp_path / "site") == package_files(from_wheel)


def test_the_wheel_runs_the_demo_beside_a_models_package_of_the_users(from_wheel, tmp_path):
    for package in ("models", "factory"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("raise ImportError('the wrong package')")
    before = digests(from_wheel)
    output = run_installed(from_wheel, "demo", cwd=tmp_path)
    assert output.count("examples/sqb-") == 5
    assert digests(from_wheel) == before


def test_the_wheel_scores_with_its_own_weights(from_wheel, tmp_path):
    photos = write_photographs(tmp_path, [0])
    output = run_installed(from_wheel, "score", photos, cwd=tmp_path)
    assert float(output.split()[0]) == pytest.approx(models.load().score(photograph()), abs=0.01)
    assert {file.stem for file in (from_wheel / "models/weights").iterdir()} == set(SHIPPED)
