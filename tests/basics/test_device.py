import pytest
import torch

import models
from factory.basics import device


def test_a_gpu_that_fails_is_named_and_the_cpu_is_used(monkeypatch, caplog):
    monkeypatch.setenv("IQA_FACTORY_GPU", "cuda:99")
    monkeypatch.setattr(device, "best_device", device.best_device.__wrapped__)
    assert models.load("eonss").device == "cpu"
    assert "torch cannot use the GPU" in caplog.text


def test_tensorfloat_is_off_within_and_as_it_was_afterwards():
    before = torch.backends.cudnn.conv.fp32_precision
    with pytest.raises(KeyError), device.full_precision("cuda"):
        assert torch.backends.cudnn.conv.fp32_precision == "ieee" != before
        raise KeyError
    assert torch.backends.cudnn.conv.fp32_precision == before


def test_loading_a_model_seeds_none_of_the_callers_generators(monkeypatch):
    seeded = []
    state = torch.get_rng_state()
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeded.append)
    models.load("twoscale")
    assert not seeded
    assert torch.get_rng_state().equal(state)
