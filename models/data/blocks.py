"""Plans an epoch's batches so that storage is read in long runs, yet every batch is well mixed.

A *run* is a sequence of images that are stored next to each other. A *lane* is one position in the
batch, and a *block* is a group of consecutive steps. During a block, each lane shows the images of
a few runs, in random order. So the images of a batch all come from different runs, and a worker
reads only the runs of its own lanes. The plan does not depend on the number of workers.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from factory.dataset.shuffling import Shuffler

_STEPS_A_BLOCK = 16  # more would mix better, but a worker holds two blocks of its examples


class BatchBlock(NamedTuple):
    """The image indices for the batches of several consecutive steps."""

    first_step: int  # counted from the start of the epoch
    images: np.ndarray  # (steps, lanes, images in one item of a batch)


def shuffled_batches(
    shuffler: Shuffler, lanes: int, rng: np.random.Generator, weights: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yields the `images` of one block at a time, in endless shuffled passes over the data."""
    runs_of_a_lane = shuffler.cut(shuffler.count // lanes)
    runs_a_block = max(_STEPS_A_BLOCK // shuffler.run_length, 1)
    by_block = np.split(runs_of_a_lane, range(runs_a_block, len(runs_of_a_lane), runs_a_block))
    lengths = np.concatenate([np.tile(runs, lanes) for runs in by_block])
    ends = np.cumsum([runs.sum() * lanes for runs in by_block])
    while True:
        for images in np.split(shuffler.deal(lengths, rng, weights), ends[:-1]):
            yield rng.permuted(images.reshape(lanes, -1), axis=1).T[..., None]


def blocks_of(batches: Iterable[np.ndarray], steps: range) -> Iterator[BatchBlock]:
    """Keeps only the given steps, so that an epoch can be short or resume within a block."""
    first = 0
    for images in batches:
        start = max(steps.start - first, 0)
        wanted = images[start : steps.stop - first]
        if len(wanted):
            yield BatchBlock(first + start, wanted)
        first += len(images)
        if first >= steps.stop:
            return
