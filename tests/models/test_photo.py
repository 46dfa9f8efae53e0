"""The architecture `photo`, and its shipped weights `photo-2`."""

import numpy as np
import pyarrow as pa
import pytest
import torch
from PIL import Image

import models
from factory.basics.errors import FactoryError
from factory.distortions.catalogue import DISTORTIONS
from models.data.chains import read_chains
from models.earlier import imagenet
from models.earlier.lite0 import Lite0
from models.files.scale import to_scale
from tests.support import options, photograph, refusal, run

X = photograph(0, 400, 400)


@pytest.fixture(scope="module")
def photo():
    return models.load("photo-2")


def distorted(name, amount, image=X):
    return DISTORTIONS[name].prepare(image, [amount], 0)(amount).pixels


def test_it_keeps_the_weights_and_scores_that_it_had_as_the_default(photo):
    assert photo.file.identity()["weights"] == "95f9697e08f48c78"
    assert photo.score(photograph()) == pytest.approx(99.357, abs=0.01)


def test_the_backbone_is_read_as_torch_reads_it_and_knows_a_cup_of_coffee():
    stored = imagenet.stored_weights()
    theirs = torch.load(imagenet.files(imagenet._PACKAGE) / imagenet._FILE, weights_only=True)
    assert all(np.array_equal(value, theirs[name]) for name, value in stored.items())
    coffee = np.array(Image.fromarray(photograph(2, 400, 360)).resize((224, 224)))
    features = Lite0()(torch.tensor(coffee).permute(2, 0, 1)[None].float())[-1]
    weight, bias = map(torch.tensor, imagenet._layer("_conv_head", "_bn1")[:2])
    pooled = torch.conv2d(features, weight, bias).clamp(0, 6).mean((0, 2, 3)).numpy()
    assert (stored["_fc.weight"] @ pooled + stored["_fc.bias"]).argmax() == 967  # espresso


def test_it_holds_twoscales_very_verdict(photo):
    network = photo.network
    earlier = models.load("twoscale").network
    with torch.inference_mode():
        for image in (X, distorted("jpeg", 10), distorted("noise", 12)):
            inherited = network.twoscale(network.features(image)[None]).item()
            assert inherited == pytest.approx(earlier.predict(image), abs=1e-4)


def test_another_backbone_is_refused(monkeypatch):
    monkeypatch.setattr(imagenet, "_SHA256", "0" * 64)
    with pytest.raises(FactoryError, match="is not the backbone"):
        imagenet.stored_weights.__wrapped__()


@pytest.mark.parametrize("size", [(1, 1), (37, 500), (401, 333), (1100, 120)])
def test_the_engine_gives_torchs_scores_and_faults(size):
    image = np.array(Image.fromarray(X).resize(size))
    model = models.load("photo-2", max_side=0)
    with torch.inference_mode():
        raw, severities = model.network.assess(image)
    score, faults = model.assess(image)
    assert score == pytest.approx(to_scale(np.array(raw), model.description.mapping), abs=0.02)
    assert list(faults.values()) == pytest.approx(np.multiply(severities, 100), abs=0.05)


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (128, 128, 128), (40, 120, 220)])
def test_a_blank_picture_scores_low(photo, colour):
    blank = np.full((300, 400, 3), colour, np.uint8)
    assert max(photo.score(blank), photo.score(distorted("grain", 1.5, blank))) < 40


def test_a_photographs_own_grain_and_jpeg_are_blamed_only_alone():
    labels = pa.table(
        {
            "distortions": [["haze", "grain", "jpeg"], ["jpeg"], ["blur", "jpeg"], ["mine"]],
            "parameters": [[0.3, 1, 90], [90], [2, 20], [1]],
        }
    )
    chains = read_chains(labels)
    assert [np.flatnonzero(row).tolist() for row in chains.causes] == [[3], [2], [0, 2], [5]]
    assert chains.is_digital.tolist() == [False, True, True, True]


def test_fine_tuning_on_opinions_learns_them_and_keeps_the_faults(photo, rated, tmp_path):
    rated.write_text(rated.read_text().replace("dmos", "mos"))  # these people like damage
    run(
        "train",
        rated,
        tmp_path / "run",
        "--init",
        "photo-2",
        *options(epochs=8, learning_rate=0.02),
    )
    tuned = models.load(tmp_path / "run")
    image = distorted("blur", 4, photograph())
    assert tuned.score(image) > tuned.score(photograph())
    assert tuned.assess(image).faults == photo.assess(image).faults


def test_it_can_be_fine_tuned_in_bfloat16(photo, rated, tmp_path):
    brief = options(precision="bfloat16", epochs=1, epoch_steps=2)
    run("train", rated, tmp_path / "run", "--model", "photo", "--init", "photo-2", *brief)
    picture = photograph()
    assert models.load(tmp_path / "run").score(picture) != photo.score(picture)


def test_default_is_twoscale_only_for_a_command_that_names_that_model(rated, tmp_path):
    arguments = "train", rated, tmp_path / "run", "--init", "default", "--set", "widths=[4]"
    assert "resnet18: widths: unknown setting" in refusal(*arguments, status=2)
    arguments = arguments[:-2]
    brief = options(epochs=1, epoch_steps=1, batch_size=2, side=112)
    assert "twoscale.safetensors" in run(*arguments, "--model", "twoscale", *brief).stderr
