import os
import shutil

import pytest
from hypothesis import settings

from factory import cluster
from tests.support import SMALL_RECIPE, run, write_photographs

os.environ.pop("RAY_ADDRESS", None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", HF_HUB_OFFLINE="1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ray_cluster():
    """One private Ray for the jobs that run in this process."""
    with cluster.connected():
        yield


@pytest.fixture(scope="session")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "small.toml"
    path.write_text(SMALL_RECIPE)
    return path


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    return write_photographs(tmp_path_factory.mktemp("photos"), range(6))


@pytest.fixture(scope="session")
def built(ray_cluster, photos, recipe, tmp_path_factory):
    """An undisturbed build. Tests that change it use `dataset`."""
    root = tmp_path_factory.mktemp("built")
    run("build", photos, root, "--recipe", recipe, "--workers", 2)
    return root


@pytest.fixture
def dataset(built, tmp_path):
    return shutil.copytree(built, tmp_path / "dataset")
