"""Shuffles a split in runs of neighbouring images, each of which one request can read.

The result depends on the labels and the seed alone, so every machine can work it out for itself.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from factory.dataset.row_groups import ROW_GROUP
from factory.dataset.stores import POSITION

RUN = 8  # images


@dataclass(frozen=True)
class Shuffler:
    """Orders a split's images for one epoch, in runs of images that are stored side by side."""

    count: int  # of the images, which are numbered in the order in which they are stored
    run_length: int = RUN
    row_groups: np.ndarray | None = None  # each image's row group, if groups can only be read whole

    @classmethod
    def of(cls, labels: pa.Table) -> Self:
        """Makes a shuffler for rows of labels that include the columns which locate the images."""
        if "shard" not in labels.column_names:  # loose files, which have no neighbours
            return cls(len(labels), 1)
        if POSITION not in labels.column_names or not labels[POSITION].null_count:
            return cls(len(labels))
        shards = labels["shard"].combine_chunks().dictionary_encode().indices.to_numpy()
        groups = (shards.astype(np.int64) << 32) | (labels["offset"].to_numpy() // ROW_GROUP)
        return cls(len(labels), ROW_GROUP, np.unique(groups, return_inverse=True)[1])

    def cut(self, total: int) -> np.ndarray:
        """Divides `total` images into run lengths. The last run takes the remainder."""
        lengths = np.full(max(total // self.run_length, 1), self.run_length)
        lengths[-1] += total - lengths.sum()
        return lengths

    def deal(
        self, lengths: np.ndarray, rng: np.random.Generator, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Returns the image numbers of shuffled runs with those lengths, concatenated.

        Without `weights`, no image repeats unless the lengths ask for more than there are. With
        `weights`, each image appears in proportion to its weight, on average.
        """
        groups = self.row_groups
        order = np.arange(self.count) if groups is None else _by_shuffled_group(groups, rng)
        if weights is not None:
            order = np.repeat(order, _repeats(weights[order], rng))
        if groups is None:
            order = np.roll(order, rng.integers(self.count))  # varies where the runs begin
            turns = rng.permutation(len(lengths))
        else:
            # Rotate, so that the images left out come from a random group and are not always the
            # same ones.
            spare_groups = math.ceil((self.count - lengths.sum()) / ROW_GROUP)
            order = np.roll(order, -spare_groups * ROW_GROUP)
            turns = np.arange(len(lengths))  # so that the runs stay in step with the groups
        starts = np.empty_like(lengths)
        starts[turns] = _starts(lengths[turns])
        places = np.arange(lengths.sum()) + np.repeat(starts - _starts(lengths), lengths)
        return order[places % len(order)]


def _starts(lengths: np.ndarray) -> np.ndarray:
    return lengths.cumsum() - lengths


def _by_shuffled_group(groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Orders images by shuffled row group, full groups first. Each group is already mixed."""
    sizes = np.bincount(groups)
    turns = rng.permutation(len(sizes)) + len(sizes) * (sizes < ROW_GROUP)
    return np.argsort(turns[groups], kind="stable")


def _repeats(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: whole numbers in proportion to the weights, with a mean of one."""
    edges = np.append(0, weights.cumsum())
    return np.diff(np.floor(edges / edges[-1] * len(weights) + rng.random())).astype(int)
