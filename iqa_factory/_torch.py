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
from iqa_factory import _loaders, _models

if TYPE_CHECKING:
    from models.parts import tiling
else:
    tiling = _models.module("parts.tiling")

_SHUFFLED_TOGETHER = 256  # images, which stay encoded until they are used
_MOST_WORKERS = 1024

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
        self._reshuffles = split in ("train", None)
        # These are shared, so that they reach persistent workers, and outlast the others.
        self._epoch = torch.tensor(0).share_memory_()
        self._has_epoch = torch.tensor(False).share_memory_()
        self._passes = torch.zeros(_MOST_WORKERS, dtype=torch.int64).share_memory_()
        self._parents_rank: tuple[int, int] | None = None
        self._parents_batch: int | None = None

    def set_epoch(self, epoch: int) -> None:
        """Each epoch has an order of its own. Give every rank the same number."""
        self._epoch.fill_(epoch)
        self._has_epoch.fill_(True)

    def __len__(self) -> int:
        """The number of images that this rank gets.

        Each of a loader's workers ends with a batch of its own, which the loader does not reckon
        with. So it is told the number that makes its own length right.
        """
        loader = _loaders.asking_loader(self)
        rank, sizes = self._worker_sizes(1 if loader is None else max(loader.num_workers, 1))
        if loader is None or not loader.batch_size:
            return sum(sizes[rank])
        whole = math.floor if loader.drop_last else math.ceil
        return loader.batch_size * sum(whole(size / loader.batch_size) for size in sizes[rank])

    def __iter__(self) -> Iterator[Sample]:
        if not len(self._labels):
            return
        info = torch.utils.data.get_worker_info()
        worker, workers = (info.id, info.num_workers) if info else (0, 1)
        own, rng = self._share(worker, workers)
        if self._reshuffles and not self._has_epoch:
            own, rng = self._reordered(own, rng, worker)
        starts = range(0, len(own), _SHUFFLED_TOGETHER)
        groups = (rng.permutation(own[start : start + _SHUFFLED_TOGETHER]) for start in starts)
        for rows in prefetched(self._fetch, groups, threads=1, ahead=1):
            yield from map(self._sample, rows)

    def __getstate__(self) -> tuple[dict[str, Any], bytes]:
        """A spawned worker has neither its parent's process group nor its callers."""
        state, shipment = super().__getstate__()
        parents = {
            "_parents_rank": _rank_in_group() or self._parents_rank,
            "_parents_batch": _loaders.accelerates_batch(),
        }
        return state | parents, shipment

    def __setstate__(self, state: tuple[dict[str, Any], bytes]) -> None:
        super().__setstate__(state)
        for counter in (self._epoch, self._has_epoch, self._passes):
            counter.share_memory_()  # a plain pickle has made it private

    def _share(self, worker: int, workers: int) -> tuple[np.ndarray, np.random.Generator]:
        """The numbers of one worker's images, and its own generator."""
        rank, by_rank = self._worker_sizes(workers)
        sizes = [size for own in by_rank for size in own]
        place = rank * workers + worker
        shuffler = Shuffler.of(self._labels)
        rng = np.random.default_rng(seed_for("stream", int(self._epoch)))
        order = shuffler.deal(np.concatenate([shuffler.cut(size) for size in sizes]), rng)
        return np.split(order, np.cumsum(sizes))[place], rng.spawn(len(sizes))[place]

    def _reordered(
        self, own: np.ndarray, rng: np.random.Generator, worker: int
    ) -> tuple[np.ndarray, np.random.Generator]:
        """Gives each pass a new order of the same share.

        Workers cannot agree on a pass's number, since one rank may have looked at a batch alone.
        If the shares followed it, images would be lost.
        """
        passes = int(self._passes[worker % _MOST_WORKERS])
        self._passes[worker % _MOST_WORKERS] += 1
        if not (passes and len(own)):
            return own, rng
        rng = np.random.default_rng([passes, int(rng.integers(1 << 62))])
        own = np.sort(own)
        shuffler = Shuffler.of(self._labels.take(own))
        return own[shuffler.deal(shuffler.cut(len(own)), rng)], rng

    def _worker_sizes(self, workers: int) -> tuple[int, list[list[int]]]:
        """This process's rank, and the number of images for each worker of each rank."""
        rank, ranks = self._rank()
        batch = _loaders.accelerates_batch() or self._parents_batch
        if batch and ranks > 1:  # it divides the stream itself, and only the end may be uneven
            return 0, [_shares_in_batches(len(self._labels), workers, batch)]
        return rank, [_shares(size, workers) for size in self._rank_sizes(ranks)]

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


def _shares_in_batches(total: int, count: int, batch: int) -> list[int]:
    """Shares of whole batches. When they are read in turns, the short batch comes last."""
    batches = math.ceil(total / batch)
    shares = [batch * share for share in _shares(batches, count)]
    shares[(batches - 1) % count] -= batches * batch - total
    return shares
