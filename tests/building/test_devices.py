import sys

import numpy as np
import pytest
import torch

from factory.building.gpu_scorer import GpuScorer
from factory.metrics.batched import BatchScorer
from tests.support import photograph

IMAGES = np.stack([photograph(number) for number in range(8)])


@pytest.fixture
def device(monkeypatch):
    """A scorer whose device holds `room` images. It lists the batches that it was given."""
    monkeypatch.setattr("factory.building.gpu_scorer.limit_threads", lambda count: None)
    monkeypatch.setenv("IQA_FACTORY_GPU", "cpu")
    scorer = GpuScorer()
    score = BatchScorer.score
    scorer.batches = []
    scorer.room = 3

    def cramped(self, images):
        scorer.batches.append(len(images))
        if len(images) > scorer.room:
            raise torch.OutOfMemoryError
        return score(self, images)

    monkeypatch.setattr(BatchScorer, "score", cramped)
    return scorer


def test_a_batch_that_does_not_fit_is_halved_and_loses_nothing(device):
    scores, _ = device.score("a", IMAGES[0], ["dss"], IMAGES)
    assert device.batches == [8, 4, 2, 2, 2, 2]
    device.room = 8
    assert scores == BatchScorer(IMAGES[0], ["dss"]).score(list(IMAGES))


def test_batches_follow_free_memory(device, monkeypatch):
    monkeypatch.setattr(device, "_free_bytes", lambda: 200 * 192 * 176 * 3.5)
    device.score("a", IMAGES[0], ["dss"], IMAGES)
    assert device.batches == [3, 3, 2]


def test_a_device_too_small_for_one_image_is_an_error(device):
    device.room = 0
    with pytest.raises(torch.OutOfMemoryError):
        device.score("a", IMAGES[0], ["dss"], IMAGES)


def test_a_scorer_whose_device_stays_broken_ends_its_process(device, monkeypatch):
    device.room = 0
    monkeypatch.setenv("IQA_FACTORY_GPU", "cuda:99")
    monkeypatch.setattr("os._exit", sys.exit)
    with pytest.raises(SystemExit):
        device.score("a", IMAGES[0], ["dss"], IMAGES)
    assert GpuScorer().failure()
