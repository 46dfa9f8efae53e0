"""Feeds one worker: its part of each batch, and its share of the images to predict."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, tee
from typing import Any

import numpy as np
import torch

from factory.basics.device import full_precision
from factory.cluster.readers import Readers
from factory.dataset.shuffling import RUN, Shuffler
from factory.storage import prefetched

from ..data.blocks import BatchBlock, blocks_of, shuffled_batches
from ..data.reading import WholeInput, read_examples, read_whole_inputs
from ..data.splits import Rows, Split
from ..networks.base import Network
from . import collective
from .steps import Batch

_IMAGES_A_TASK = 32  # enough work to dwarf the cost of a Ray task
_SCORED_AT_ONCE = RUN  # whole images
_RUN_OF_FEATURES = 64  # cached features are small, so many can be read in one request


def plan_epoch(
    model: Network[Any], data: Split, batch_size: int, seed: int, steps: range
) -> Iterator[BatchBlock]:
    """Decides which images make up the batch of each step. Every worker gets the same plan."""
    rng = np.random.default_rng(seed)
    if drawn := model.draw_batches(data, batch_size, rng):
        return blocks_of((batch[None] for batch in drawn), steps)
    weights = model.sampling_weights(data)
    return blocks_of(shuffled_batches(_shuffler(model, data), batch_size, rng, weights), steps)


def load_batches(
    model: Network[Any],
    data: Split,
    targets: np.ndarray,
    blocks: Iterator[BatchBlock],
    seed: int,
    readers: Readers,
) -> Iterator[Batch]:
    """Yields this worker's part of each batch, while the readers prefetch the next block."""
    first = list(islice(blocks, 2))  # two, since a resumed epoch's first block may be short
    ahead = max((len(_tasks_of(block)) for block in first), default=0)
    for_readers, for_steps = tee(chain(first, blocks))
    tasks = (_task(data, block, own, seed) for block in for_readers for own in _tasks_of(block))
    read = partial(read_examples, model.example_reader(), data.without_labels())
    results = readers.map(read, tasks, ahead)

    def stacked(step: int, pieces: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([piece[step] for piece in pieces])

    for block in for_steps:
        steps, lanes, group = block.images.shape
        pieces = [
            examples.reshape(steps, -1, *examples.shape[1:])
            for examples in islice(results, len(_tasks_of(block)))
        ]
        own = collective.own_part(lanes)
        part = slice(own.start * group, own.stop * group)
        stacks = prefetched(partial(stacked, pieces=pieces), range(steps), threads=1, ahead=1)
        for images, inputs in zip(block.images, stacks, strict=True):
            labels = torch.from_numpy(targets[images.ravel()])
            yield Batch(torch.from_numpy(inputs).to(model.device), part, labels.to(model.device))


def predict(
    model: Network[Any],
    data: Split,
    chosen: np.ndarray,
    readers: Readers,
    report: Callable[[float], None],
    on_readers: bool = False,
) -> np.ndarray:
    """Returns the raw scores of the `chosen` images. Each worker scores a part, and gets them all.

    The readers decode the images. With `on_readers`, they also run the model. `report` is called
    with the fraction of this worker's part that is done.
    """
    model.eval()
    numbers = chosen[collective.own_part(len(chosen))]
    size = _whole_images_a_task(model, data, readers)
    tasks = (data.rows(numbers[start : start + size]) for start in range(0, len(numbers), size))
    read = partial(read_whole_inputs, model.whole_input_reader(), data.without_labels())
    if on_readers:
        results = readers.map(partial(_read_and_score, model, read), tasks)
    else:
        results = map(partial(_score, model), readers.map(read, tasks))
    own: list[float] = []
    for scores in results:
        own += scores
        report(len(own) / len(numbers))
    return collective.gather_numbers(own, len(chosen), model.device)


def _shuffler(model: Network[Any], data: Split) -> Shuffler:
    if name := model.cached_input:
        return Shuffler(len(data), 1 if data.cached[name].is_small else _RUN_OF_FEATURES)
    return Shuffler.of(data.labels)


def _whole_images_a_task(model: Network[Any], data: Split, readers: Readers) -> int:
    """The size of a reading task: a multiple of `_SCORED_AT_ONCE`, so rounding is unaffected."""
    if model.cached_input:
        return _RUN_OF_FEATURES
    run_length = Shuffler.of(data.labels).run_length
    if run_length == 1:  # loose files, which may be huge
        return _SCORED_AT_ONCE
    return _IMAGES_A_TASK if readers.count() else run_length


def _tasks_of(block: BatchBlock) -> list[slice]:
    """Groups this worker's lanes into reading tasks of about `_IMAGES_A_TASK` images."""
    steps, lanes, group = block.images.shape
    own = collective.own_part(lanes)
    width = math.ceil(_IMAGES_A_TASK / (steps * group))
    return [slice(lane, min(lane + width, own.stop)) for lane in range(own.start, own.stop, width)]


def _task(data: Split, block: BatchBlock, lanes: slice, seed: int) -> tuple[Rows, np.ndarray]:
    """A task's rows, each seeded by the epoch's seed, its step and its place in the batch."""
    images = block.images[:, lanes]
    step, lane, member = np.indices(images.shape, np.uint64).reshape(3, -1)
    seeds = np.full_like(step, seed), step + block.first_step, lane + lanes.start, member
    return data.rows(images.ravel()), np.column_stack(seeds)


def _score(model: Network[Any], inputs: list[WholeInput]) -> list[float]:
    scores = []
    with torch.no_grad(), full_precision(model.device.type):
        for start in range(0, len(inputs), _SCORED_AT_ONCE):
            scores += model.predict_inputs(inputs[start : start + _SCORED_AT_ONCE])
    return scores


def _read_and_score(
    model: Network[Any], read: Callable[[Rows], list[WholeInput]], rows: Rows
) -> list[float]:
    return _score(model, read(rows))
