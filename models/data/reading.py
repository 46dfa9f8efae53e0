"""The functions that readers run to load examples. None needs torch, so readers start quickly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .splits import Rows, Split

WholeInput = tuple[Any, ...]
# Functions of these two types are pickled for the readers, so they must not hold model weights.
ReadExample = Callable[[Split, int, np.random.Generator], np.ndarray]
ReadWhole = Callable[[Split, int], WholeInput]


def read_examples(read: ReadExample, split: Split, task: tuple[Rows, np.ndarray]) -> np.ndarray:
    """Reads and stacks training examples. Each has its own seed, so all readers agree on it."""
    rows, seeds = task
    excerpt = split.excerpt(rows)
    examples = {}
    for index in np.argsort(rows.numbers).tolist():  # adjacent images share a reference
        examples[index] = read(excerpt, index, np.random.default_rng(seeds[index]))
    return np.stack([examples[index] for index in range(len(excerpt))])


def read_whole_inputs(read: ReadWhole, split: Split, rows: Rows) -> list[WholeInput]:
    """Reads the inputs for scoring whole images, in validation and test."""
    excerpt = split.excerpt(rows)
    return [read(excerpt, index) for index in range(len(excerpt))]


def whole_image(data: Split, index: int) -> WholeInput:
    return data.image(index), None


def cached_example(name: str, data: Split, index: int, rng: np.random.Generator) -> np.ndarray:
    return data.array(name, index)


def cached_input(name: str, data: Split, index: int) -> WholeInput:
    return (data.array(name, index).copy(),)
