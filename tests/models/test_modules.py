"""Networks that are plain torch modules: a user's own."""

import json
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import iqa_factory as iqa
import models
from factory.networks import NETWORKS
from models.networks.module import _cover
from models.trained import cached_model
from models.training import steps
from tests.models.checks import assert_differentiable_alike, assert_exported_alike
from tests.support import digests, options, photograph, refusal, run, run_json

PLUGIN = """
from torch import nn
import iqa_factory as iqa

class Mine(nn.Module):
    def __init__(self):
        super().__init__()
        self.body = nn.Sequential(nn.Conv2d(3, WIDTH, 5, 4), nn.BatchNorm2d(WIDTH), nn.ReLU())
        self.unused = nn.Linear(2, 2)
        self.head = nn.LazyLinear(1)

    def forward(self, images):
        return self.head(self.body(images).view(images.shape[0], -1))

WIDTH = 4
iqa.register_model("mine", Mine, crop=48)
"""


@pytest.fixture
def plugin(plugin_folder):
    (plugin_folder / "network.py").write_text(PLUGIN)
    return "--plugin", plugin_folder / "network.py"


def test_a_users_network_trains_scores_is_evaluated_and_exported(built, photos, plugin, tmp_path):
    folder = tmp_path / "run"
    run("train", built, folder, "--model", "mine", "--preset", "fast", *plugin)
    reported = json.loads((folder / "results.json").read_text())["test"]
    (record,) = run_json("evaluate", built, "--method", folder, "--no-p-test", *plugin)
    assert record["srcc"] == pytest.approx(reported["srcc"], abs=1e-3)
    run("score", photos, "--model", folder, "--out", tmp_path / "scores.csv", *plugin)
    run("score", photos / "photo 0.png", "--model", folder, "--map", tmp_path, *plugin)
    assert_exported_alike(folder, tmp_path / "model.onnx", *plugin)
    assert_differentiable_alike(iqa.load(folder))
    log = run("train", built, tmp_path / "tuned", "--init", folder, "--epochs", 1).stderr
    assert "starting from" in log

    network = models.load(folder).network
    assert pickle.loads(pickle.dumps(network)).predict(photograph()) == network.predict(
        photograph()
    )
    assert b"network" not in (folder / "model.safetensors").read_bytes()
    NETWORKS.added.clear()
    cached_model.cache_clear()
    for command in (
        ("score", photos, "--model", folder),
        ("evaluate", built, "--method", folder),
        ("export", folder, tmp_path / "a.onnx"),
        ("train", built, tmp_path / "other", "--init", folder),
    ):
        line = refusal(*command, status=2)
        assert "'mine' is not built in" in line
        assert "--plugin" in line
    assert "--plugin" in refusal("train", built, folder, "--model", "mine", status=2)


def test_it_resumes_to_the_same_bytes_unless_the_network_has_changed(
    built, plugin, tmp_path, monkeypatch
):
    def stop_soon(*arguments, original=steps.take_step, taken=[]):  # noqa: B006
        taken.append(1)
        if len(taken) == 10:
            raise KeyboardInterrupt
        return original(*arguments)

    train = "--model", "mine", *options(epochs=2, checkpoint_minutes=0), *plugin
    run("train", built, tmp_path / "calm", *train)
    with monkeypatch.context() as patch:
        patch.setattr(steps, "take_step", stop_soon)
        run("train", built, tmp_path / "run", *train, status=130)
    with monkeypatch.context() as patch:
        patch.setattr("network.WIDTH", 5)
        log = run("train", built, tmp_path / "run", *train, status=1).stderr
        assert "the network has changed since the run began" in log
    assert "resuming in epoch 2" in run("train", built, tmp_path / "run", *train).stderr
    assert digests(tmp_path / "run", "model.*") == digests(tmp_path / "calm", "model.*")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: torch.nn.Conv2d(3, 1, 3), "gave (2, 1, 14, 14), not a tensor of the shape (2,)"),
        (lambda: torch.nn.Linear(5, 1), "fails on 16x16 px: RuntimeError"),
        (lambda: 1 / 0, "ZeroDivisionError"),
        (dict, "made a dict, not a torch module"),
        (lambda: torch.nn.AdaptiveAvgPool3d(1), "has no weights to train"),
    ],
)
def test_a_mistake_in_the_network_is_named_before_any_work(built, tmp_path, make, message):
    iqa.register_model("bad", make, crop=16)
    assert message in refusal("train", built, tmp_path / "run", "--model", "bad", status=2)


def test_a_built_in_name_and_a_made_module_are_refused():
    with pytest.raises(iqa.FactoryError, match="is built in"):
        iqa.register_model("eonss", dict)
    with pytest.raises(iqa.FactoryError, match="that makes the torch module"):
        iqa.register_model("mine", torch.nn.ReLU())


@given(st.integers(1, 90), st.integers(1, 90), st.integers(1, 40))
def test_the_fewest_crops_cover_every_pixel(height, width, side):
    numbers = np.arange(height * width).reshape(height, width, 1)
    crops = np.stack(_cover(numbers, side))
    assert crops.shape == (-(-height // side) * -(-width // side), side, side, 1)
    assert len(np.unique(crops)) == height * width
