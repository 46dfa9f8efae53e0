import math

import numpy as np
import pyarrow as pa
import pytest
import torch

from models.data.splits import Split
from models.earlier import twoscale
from models.earlier.detail_planes import CHANNELS, detail_planes
from models.parts.losses import pairwise_ranking
from models.training.checkpoint import optimiser_tensors, restore_optimiser
from models.training.final import fit_scale
from models.training.loader import plan_epoch
from models.training.muon import Muon, orthogonalised
from tests.support import network, photograph


def test_a_flat_image_has_no_detail_and_an_odd_edge_is_left_out():
    planes = detail_planes(np.full((9, 13, 3), 128, np.uint8))
    contrast = math.log(0.4) - 1
    assert planes.shape == (4, 6, CHANNELS)
    assert np.allclose(planes, [0] * 9 + [contrast] * 2 + [0] * 5, atol=1e-3)


def test_the_planes_of_a_crop_are_those_of_its_place_in_the_image():
    image = photograph()
    inner = slice(8, -8)
    crop = detail_planes(image[20:120, 40:140])
    place = detail_planes(image)[10:60, 20:70]
    assert np.allclose(crop[inner, inner], place[inner, inner], atol=1e-3)


@torch.no_grad()
def test_a_large_image_is_pooled_over_its_tiles(monkeypatch):
    model = network("twoscale").eval()
    image = photograph(0, 128, 128)
    monkeypatch.setattr(twoscale.tiling, "TILE", 128)
    assert model.predict(np.tile(image, (2, 3, 1))) == pytest.approx(model.predict(image), abs=1e-6)


def test_the_ranking_term_ignores_an_offset_and_is_least_at_the_labels():
    labels = torch.tensor([0.1, 0.15, 0.8])
    scores = (labels + 0.3).requires_grad_()
    least = pairwise_ranking(scores, labels, softness=0.05)
    least.backward()
    assert scores.grad.abs().max() < 1e-5
    assert pairwise_ranking(labels[[1, 0, 2]], labels, softness=0.05) > least
    assert pairwise_ranking(torch.zeros(3), labels, 0.05).item() == pytest.approx(math.log(2))


@pytest.mark.parametrize(("balance", "odds"), [(0, 1 / 9), (0.5, 1 / 3), (1, 4 / 9)])
def test_balance_favours_rare_qualities_up_to_fourfold(balance, odds):
    data = Split(pa.table({"sqb": [50.0] * 9 + [100.0]}), images=None)
    blocks = plan_epoch(network("twoscale", balance=balance), data, 8, 0, range(1500))
    rare = np.concatenate([block.images for block in blocks]) == 9
    assert rare.shape == (1500, 8, 1)
    assert rare.sum() / (~rare).sum() == pytest.approx(odds, rel=0.08)


@pytest.mark.parametrize(("calibration", "spread"), [("labels", 12), ("quantiles", 15)])
def test_only_a_fit_to_quantiles_keeps_the_labels_spread(calibration, spread):
    rng = np.random.default_rng(0)
    labels = rng.normal(50, 15, 3000)
    raw = labels + rng.normal(0, 11.25, 3000)  # a correlation of 0.8
    assert fit_scale(raw, labels, calibration)(raw).std() == pytest.approx(spread, abs=0.5)


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
def test_muons_update_has_even_singular_values(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    values = torch.linalg.svdvals(orthogonalised(matrix * torch.logspace(0, 1, shape[1])))
    assert 0.6 < values.min() <= values.max() < 1.25


def test_a_dead_units_momentum_ends_at_zero_and_not_among_the_denormal_numbers():
    weights = torch.nn.Parameter(torch.zeros(2, 3))
    optimiser = Muon([weights], 0.01)
    for step in range(900):
        weights.grad = torch.tensor([[1.0, 2, 3], [step == 0, 0, 0]])
        optimiser.step()
    assert not optimiser.state[weights]["momentum"][1].any()
    assert not orthogonalised(torch.tensor([[1.0, 2, 3], [1e-15, 0, 0]]))[1].any()


def test_muon_descends_and_resumes_exactly():
    def train(stop_at):
        torch.manual_seed(0)
        layer = torch.nn.Conv2d(3, 4, 3).to(memory_format=torch.channels_last)
        x = torch.randn(5, 3, 8, 8)
        optimiser = Muon(layer.parameters(), 0.03)
        losses = []
        for step in range(20):
            if step == stop_at:
                saved = optimiser_tensors(optimiser)
                optimiser = Muon(layer.parameters(), 0.03)
                restore_optimiser(optimiser, {name: t.contiguous() for name, t in saved.items()})
            optimiser.zero_grad()
            loss = layer(x).square().mean()
            loss.backward()
            optimiser.step()
            losses.append(loss.item())
        return losses

    undisturbed = train(None)
    assert undisturbed[-1] < undisturbed[0] / 10
    assert train(7) == undisturbed
