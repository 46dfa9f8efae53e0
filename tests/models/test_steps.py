import pytest
import torch

from factory.cluster.readers import Readers
from factory.storage import Location
from models.catalogue import ARCHITECTURES
from models.data.sources import FactoryData
from models.networks.base import Phase
from models.training import loader, steps

EONSS = ARCHITECTURES["eonss"]


def gradient(dataset):
    model = EONSS.create(EONSS.settings({}))
    data = FactoryData(Location.of(dataset)).split("train")
    blocks = loader.plan_epoch(model, data, 7, seed=0, steps=range(1))
    (batch,) = loader.load_batches(model, data, model.targets(data), blocks, 0, Readers(1))
    loss = steps.backward(model, steps.wrap_in_ddp(model), batch)
    return loss, torch.cat([parameter.grad.flatten() for parameter in model.parameters()])


def test_two_workers_give_one_workers_gradient(built, two_workers):
    loss, expected = gradient(built)
    for shared_loss, shared in two_workers(gradient, built):
        assert shared_loss == pytest.approx(loss, abs=1e-5)
        assert (shared - expected).norm() < 1e-3 * expected.norm()


def test_a_fraction_keeps_whole_references(built):
    data = FactoryData(Location.of(built)).split("train")
    quarter, half = (data.share_of_references(share, 0) for share in (0.25, 0.5))
    assert (len(quarter), len(half)) == (len(data) // 4, len(data) // 2)
    assert set(quarter.labels["reference"].to_pylist()) < set(half.labels["reference"].to_pylist())


def test_the_rate_falls_tenfold_every_two_epochs():
    settings = EONSS.settings({})
    phase = Phase("", 10, 1e-3)
    rates = [steps.learning_rate(settings, phase, done) for done in (0, 1.99, 2, 9.5)]
    assert rates == pytest.approx([1e-3, 1e-3, 1e-4, 1e-7])
