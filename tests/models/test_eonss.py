import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

import models
from factory.basics.errors import FactoryError
from factory.images import load
from models.files.scale import to_scale
from models.parts.crops import flipped
from models.parts.gdn import Gdn
from models.parts.losses import negative_plcc
from tests.support import network, photograph, public_data, size


def test_it_has_the_papers_size_and_schedule():
    model = network("eonss")
    assert size(model) == 123_401
    schedule = {"epochs": 10, "batch_size": 50, "learning_rate": 1e-3, "optimiser": "adam"}
    assert schedule.items() <= model.settings.model_dump().items()


def test_the_authors_checkpoint_gives_their_scores():
    model = models.load(public_data("eonss/EONSS_model.pt"))
    with public_data("golden/golden.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric"].startswith("eonss")]
    assert len(rows) == 28
    for row in rows:
        image = load(public_data(f"golden/{row['distorted']}"))
        image = image if row["metric"] == "eonss" else image[:235, :235]
        assert model.score(image) == pytest.approx(float(row["value"]), abs=1e-3)


def test_gdn_by_hand_and_its_constraint():
    gdn = Gdn(2)
    gdn.gamma.data = torch.tensor([[1.0, -2], [3, 4]])
    gdn.beta.data = torch.tensor([4.0, 30])
    output = gdn(torch.tensor([1.0, 2]).view(1, 2, 1, 1))
    assert output.flatten().tolist() == pytest.approx([1 / 17**0.5, 2 / 44**0.5])
    gdn.constrain()
    assert gdn.gamma.tolist() == [[1, 1.5], [1.5, 4]]


def test_the_loss_is_minus_plcc_and_calm_on_equal_labels():
    predicted = torch.tensor([0.1, 0.7, 0.3, 0.2], requires_grad=True)
    labels = torch.tensor([10.0, 50, 60, 0])
    expected = -np.corrcoef(predicted.detach(), labels)[0, 1]
    assert negative_plcc(predicted, labels).item() == pytest.approx(expected)
    negative_plcc(predicted, torch.full((4,), 33.3)).backward()
    assert predicted.grad.tolist() == [0] * 4


@torch.no_grad()
def test_a_small_image_is_reflected():
    model = network("eonss")
    image = photograph(0, 100, 200)
    padded = np.pad(image, ((0, 35), (0, 135), (0, 0)), "reflect")
    assert model.predict(image) == model.predict(padded)
    assert np.isfinite(model.predict(image[:1, :1]))


def test_the_scale_stays_within_bounds_and_in_order():
    scaled = to_scale(np.array([-500, -3, 0, 40, 100, 103, 900]), (0, 1, 0, 1, 0))
    assert scaled[3] == 40
    assert np.all(np.diff([0, *scaled, 100]) > 0)


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return Path.touch, (self.marker,)


@pytest.mark.parametrize("save", [torch.save, pickle.dump])
def test_loading_runs_no_code(tmp_path, save):
    with (tmp_path / "model.pt").open("wb") as file:
        save({"state_dict": Trap(tmp_path / "ran")}, file)
    with pytest.raises(FactoryError, match=r"model\.pt: neither"):
        models.load(tmp_path / "model.pt")
    assert not (tmp_path / "ran").exists()


def test_flips_reach_all_eight_orientations():
    patch = photograph(0, 8, 8)
    results = flipped(np.stack([patch] * 99), np.random.default_rng(0))
    expected = {np.rot90(p, turns).tobytes() for p in (patch, patch[::-1]) for turns in range(4)}
    assert {result.tobytes() for result in results} == expected


def test_high_pass_filters_keep_summing_to_zero():
    model = network("eonss", high_pass=True)
    filters = model.features[0][0].weight
    filters.data += 1
    model.constrain()
    assert filters.sum((2, 3)).abs().max() < 1e-4 < filters.std()
