"""The stream in a plain loop, and under the real Lightning and Accelerate."""

import json
import os
import pickle
import subprocess
import sys
from collections import Counter
from itertools import chain, product
from pathlib import Path

import pytest
import torch
from torch.utils.data import DataLoader

import iqa_factory as iqa
from infra.local_cluster import _free_port

IMAGES = 112  # in the train split


def stream_of(dataset, split="train"):
    return iqa.Dataset(dataset).torch(split, crop=8, streaming=True)


def labels_in(batches):
    return [label for _, labels in batches for label in labels.tolist()]


@pytest.fixture(scope="module")
def labels(built):
    return sorted(labels_in(DataLoader(iqa.Dataset(built).torch("train", crop=8), 16)))


@pytest.mark.parametrize(("batch", "drop_last"), list(product([3, 4, 5], [False, True])))
def test_the_loaders_length_is_the_number_of_its_batches(built, batch, drop_last):
    stream = stream_of(built, "test")
    loader = DataLoader(stream, batch, num_workers=2, drop_last=drop_last)
    assert len(loader) == sum(1 for _ in loader)
    assert len(stream) == 28


@pytest.mark.parametrize("workers", [{}, {"num_workers": 2}])
def test_each_pass_has_another_order_and_each_program_the_same_ones(built, labels, workers):
    def passes(stream):
        loader = DataLoader(stream, 8, **workers)
        return [labels_in(loader) for _ in range(2)]

    first, second = passes(stream_of(built))
    assert first != second
    assert sorted(first) == sorted(second) == labels
    assert passes(pickle.loads(pickle.dumps(stream_of(built)))) == [first, second]
    told = stream_of(built)
    told.set_epoch(0)
    assert passes(told) == [first, first]


def test_a_rank_that_has_made_more_passes_takes_no_image_of_another(built, labels, monkeypatch):
    monkeypatch.setenv("WORLD_SIZE", "2")
    seen = []
    for rank in (0, 1):
        monkeypatch.setenv("RANK", str(rank))
        loader = DataLoader(stream_of(built), 8)
        if rank == 0:
            next(iter(loader))
        seen += labels_in(loader)
    assert sorted(seen) == labels


@pytest.mark.slow
@pytest.mark.parametrize("drop_last", [False, True])
def test_lightning_sees_every_batch_in_a_new_order_and_validates(built, labels, drop_last):
    import lightning

    epochs = [[], []]
    validated = []

    class Learner(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.weight = torch.nn.Parameter(torch.ones(()))

        def training_step(self, batch):
            epochs[self.current_epoch] += batch[1].tolist()
            return self.weight * batch[0].mean()

        def validation_step(self, batch):
            validated.append(self.current_epoch)

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters())

    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(accelerator="cpu", max_epochs=2, num_sanity_val_steps=0, **quiet)
    loader = DataLoader(stream_of(built), 16, drop_last=drop_last, num_workers=2)
    trainer.fit(Learner(), loader, DataLoader(stream_of(built, "validation"), 28))
    assert validated == [0, 1]
    assert epochs[0] != epochs[1]
    assert [len(epoch) for epoch in epochs] == [96 if drop_last else IMAGES] * 2
    assert set(chain(*epochs)) <= set(labels)


@pytest.mark.slow
def test_under_accelerate_every_image_comes_and_the_length_is_right(built, labels):
    command = sys.executable, Path(__file__).with_name("accelerated_script.py"), built
    group = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(_free_port()), "WORLD_SIZE": "2"}
    environment = os.environ | group | {"GLOO_SOCKET_IFNAME": "lo"}
    ranks = [
        subprocess.Popen(
            command, env=environment | {"RANK": rank, "LOCAL_RANK": rank}, stdout=subprocess.PIPE
        )
        for rank in "01"
    ]
    first, second = (json.loads(rank.communicate(timeout=300)[0]) for rank in ranks)
    for name in first:
        (length, ours), (_, theirs) = first[name], second[name]
        assert length == len(ours) == len(theirs) == 12, name
        assert Counter(chain(*ours, *theirs)) >= Counter(labels), name
