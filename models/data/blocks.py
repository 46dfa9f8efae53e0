"""Plans an epoch's batches so that storage can be read in runs, and still each batch is mixed.

Each place in a batch is a *lane*. For the steps of one *block*, a lane shows the images of a
few runs, in random order. So all the images of a batch come from different runs, and a worker
needs only the runs of its own lanes. The plan does not depend on the number of workers.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from factory.dataset.shuffling import Shuffler

_STEPS_A_BLOCK = 16  # more would mix better, but a worker holds two blocks of its examples


class BatchBlock(NamedTuple):
    first_step: int  # of the epoch
    images: np.ndarray  # (steps, lanes, images in one item of a batch)


def shuffled_batches(
    shuffler: Shuffler, lanes: int, rng: np.random.Generator, weights: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Pass after pass over the images, as the `images` of one block at a time."""
    runs_of_a_lane = shuffler.cut(shuffler.count // lanes)
    runs_a_block = max(_STEPS_A_BLOCK // shuffler.run_length, 1)
    by_block = np.split(runs_of_a_lane, range(runs_a_block, len(runs_of_a_lane), runs_a_block))
    lengths = np.concatenate([np.tile(runs, lanes) for runs in by_block])
    ends = np.cumsum([runs.sum() * lanes for runs in by_block])
    while True:
        for images in np.split(shuffler.deal(lengths, rng, weights), ends[:-1]):
            yield rng.permuted(images.reshape(lanes, -1), axis=1).T[..., None]


def blocks_of(batches: Iterable[np.ndarray], steps: range) -> Iterator[BatchBlock]:
    """Only those steps, so that an epoch may be short, or resume in the middle of a block."""
    first = 0
    for images in batches:
        start = max(steps.start - first, 0)
        wanted = images[start : steps.stop - first]
        if len(wanted):
            yield BatchBlock(first + start, wanted)
        first += len(images)
        if first >= steps.stop:
            return
