"""What a reader does with a few of a split's images. None of it needs torch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .splits import Rows, Split

WholeInput = tuple[Any, ...]
# Both are sent to the readers, so neither may hold a model's weights.
ReadExample = Callable[[Split, int, np.random.Generator], np.ndarray]
ReadWhole = Callable[[Split, int], WholeInput]


def read_examples(read: ReadExample, split: Split, task: tuple[Rows, np.ndarray]) -> np.ndarray:
    """Each example has a seed of its own, so it does not matter who reads it."""
    rows, seeds = task
    excerpt = split.excerpt(rows)
    examples = {}
    for index in np.argsort(rows.numbers).tolist():  # neighbours share their reference
        examples[index] = read(excerpt, index, np.random.default_rng(seeds[index]))
    return np.stack([examples[index] for index in range(len(excerpt))])


def read_whole_inputs(read: ReadWhole, split: Split, rows: Rows) -> list[WholeInput]:
    excerpt = split.excerpt(rows)
    return [read(excerpt, index) for index in range(len(excerpt))]


def whole_image(data: Split, index: int) -> WholeInput:
    return data.image(index), None


def cached_example(name: str, data: Split, index: int, rng: np.random.Generator) -> np.ndarray:
    return data.array(name, index)


def cached_input(name: str, data: Split, index: int) -> WholeInput:
    return (data.array(name, index).copy(),)
