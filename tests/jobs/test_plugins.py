import json
import sys

import pytest

import factory
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.catalogue import METRICS
from tests.support import digests, refusal, run, run_json, write_photographs

PLUGIN = """
import os
import numpy as np
from factory.distortions import register_distortion
from factory.metrics import register_metric
from my_helper import mean_error

def stripe(image, depth, rng):
    if image.shape[1] == 200:
        os._exit(1)
    image[rng.integers(4) :: 4] = image[::4][:1] * (1 - depth)
    return image

register_distortion("stripe", stripe, np.linspace(0, 1, 9))
register_metric("undefined", lambda x, y: np.nan, higher_is_better=True)
register_metric("mae", mean_error, higher_is_better=False)
"""
HELPER = "def mean_error(x, y):\n    return abs(x.astype(float) - y).mean()\n"
RECIPE = """
plugins = ["mine.py"]
targets = [80, 50]
fusion.metrics = ["mae", "dss"]
[[chains]]
steps = [{ distortion = "stripe" }, { distortion = "jpeg" }, { distortion = "stripe" }]
"""


@pytest.fixture
def own_recipe(tmp_path, monkeypatch):
    for name, text in (("mine.py", PLUGIN), ("my_helper.py", HELPER), ("mine.toml", RECIPE)):
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for registry in (DISTORTIONS, METRICS):
        monkeypatch.setattr(registry, "added", {})
    yield tmp_path / "mine.toml"
    for module in ("mine", "my_helper"):
        sys.modules.pop(module, None)


@pytest.mark.usefixtures("ray_cluster")
def test_plugins_reach_the_workers_and_a_crashing_reference_is_given_up(own_recipe, tmp_path):
    photos = write_photographs(write_photographs(tmp_path / "in", [0, 1]), [2], width=200)
    result = run("build", photos, tmp_path / "out", "--recipe", own_recipe, status=1)
    assert "failed photo 2.png: given up after 3 tries: its worker died" in result.stderr
    dataset = factory.Dataset(tmp_path / "out")
    assert [entry.source for entry in dataset.manifest.failed] == ["photo 2.png"]
    assert (len(dataset), dataset.manifest.skipped) == (16, [])
    assert len(digests(tmp_path / "out", "shards/*")) == 2
    for image, row in dataset.samples():
        assert row["mae"] == abs(dataset.reference(row["reference"]).astype(float) - image).mean()
    assert "mine" not in json.dumps(dataset.manifest.recipe.model_dump())


def test_the_flag_loads_one_and_its_faults_are_named(own_recipe, photos, tmp_path):
    pair = [photos / "photo 0.png"] * 2
    (record,) = run_json("compare", *pair, "--metric", "mae", "--plugin", tmp_path / "mine.py")
    assert record["mae"] == 0
    assert "the metric undefined gave nan" in refusal("compare", *pair, "--metric", "undefined")
    (tmp_path / "broken.py").write_text("1 / 0")
    line = refusal("compare", *pair, "--plugin", tmp_path / "broken.py", status=2)
    assert "broken.py: cannot be loaded: ZeroDivisionError" in line
