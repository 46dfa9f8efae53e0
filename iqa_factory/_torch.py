"""A split of a dataset as PyTorch wants it."""

import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, distributed

from factory import Dataset
from factory.basics.seeds import seed_for
from factory.cluster import plugins
from factory.dataset.shuffling import Shuffler
from factory.dataset.stores import Row
from factory.storage import prefetched
from iqa_factory import _models

if TYPE_CHECKING:
    from models.parts import tiling
else:
    tiling = _models.module("parts.tiling")

_SHUFFLED_TOGETHER = 256  # images, which stay encoded until they are used

Sample = tuple[Tensor, ...]  # the image, its reference if that is wanted, and the label


class _Samples:
    """It holds the labels as Arrow arrays, which forked workers share without copying."""

    def __init__(
        self, dataset: Dataset, split: str | None, crop: int | None, references: bool
    ) -> None:
        self._labels = dataset.placed_labels(split, ["sqb"])
        self._store = dataset.store
        self._crop = crop
        self._with_references = references
        self._is_training = split == "train"

    def __getstate__(self) -> tuple[dict[str, Any], bytes]:
        """A spawned worker may need a user's distortions, to render a dataset of recipes."""
        return vars(self), plugins.shipment()

    def __setstate__(self, state: tuple[dict[str, Any], bytes]) -> None:
        vars(self).update(state[0])
        plugins.receive(state[1])

    def _sample(self, row: Row) -> Sample:
        images = [self._store.image(row).pixels]
        if self._with_references:
            images.append(self._store.reference(row["reference"]))
        if side := self._crop:
            images = [tiling.pad_to(image, side) for image in images]
            top, left = (self._start(length - side) for length in images[0].shape[:2])
            images = [image[top : top + side, left : left + side] for image in images]
        tensors = (torch.tensor(image).permute(2, 0, 1).contiguous() / 255 for image in images)
        return *tensors, torch.tensor(row["sqb"], dtype=torch.float32)

    def _start(self, spare: int) -> int:
        return int(torch.randint(spare + 1, ())) if self._is_training else spare // 2


class TorchDataset(_Samples, torch.utils.data.Dataset[Sample]):
    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: int) -> Sample:
        (row,) = self._labels.slice(range(len(self))[index], 1).to_pylist()
        return self._sample(row)


class TorchStream(_Samples, torch.utils.data.IterableDataset[Sample]):
    def __init__(
        self, dataset: Dataset, split: str | None, crop: int | None, references: bool
    ) -> None:
        super().__init__(dataset, split, crop, references)
        self._epoch = torch.tensor(0).share_memory_()  # so that it reaches persistent workers
        self._parents_rank: tuple[int, int] | None = None

    def set_epoch(self, epoch: int) -> None:
        """Each epoch has an order of its own. Give every rank the same number."""
        self._epoch.fill_(epoch)

    def __len__(self) -> int:
        """The number of images that this rank gets."""
        rank, ranks = self._rank()
        return self._rank_sizes(ranks)[rank]

    def __iter__(self) -> Iterator[Sample]:
        if not len(self._labels):
            return
        rank, ranks = self._rank()
        info = torch.utils.data.get_worker_info()
        worker, workers = (info.id, info.num_workers) if info else (0, 1)
        sizes = [size for own in self._rank_sizes(ranks) for size in _shares(own, workers)]
        place = rank * workers + worker
        shuffler = Shuffler.of(self._labels)
        rng = np.random.default_rng(seed_for("stream", int(self._epoch)))
        order = shuffler.deal(np.concatenate([shuffler.cut(size) for size in sizes]), rng)
        own = np.split(order, np.cumsum(sizes))[place]
        rng = rng.spawn(len(sizes))[place]
        starts = range(0, len(own), _SHUFFLED_TOGETHER)
        groups = (rng.permutation(own[start : start + _SHUFFLED_TOGETHER]) for start in starts)
        for rows in prefetched(self._fetch, groups, threads=1, ahead=1):
            yield from map(self._sample, rows)

    def __getstate__(self) -> tuple[dict[str, Any], bytes]:
        """A spawned worker is no member of its parent's process group."""
        state, shipment = super().__getstate__()
        return state | {"_parents_rank": _rank_in_group() or self._parents_rank}, shipment

    def _fetch(self, numbers: np.ndarray) -> list[Row]:
        return self._store.fetch(self._labels.take(numbers).to_pylist())

    def _rank(self) -> tuple[int, int]:
        """This process's rank, and the number of ranks."""
        of_launcher = int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))
        return _rank_in_group() or self._parents_rank or of_launcher

    def _rank_sizes(self, ranks: int) -> list[int]:
        """In training, a few images come twice, or a rank with fewer steps would stall the rest."""
        if self._is_training:
            return [math.ceil(len(self._labels) / ranks)] * ranks
        return _shares(len(self._labels), ranks)


def _rank_in_group() -> tuple[int, int] | None:
    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return None


def _shares(total: int, count: int) -> list[int]:
    return [len(range(first, total, count)) for first in range(count)]
