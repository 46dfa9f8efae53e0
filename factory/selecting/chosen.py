"""Chooses rows from a table of scores, and keeps each as a 16-byte hash of its name."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from factory.scoring.scored_table import NAMES, batches, row_name
from factory.selecting.hashes import Hashes, hashed
from factory.storage import Location

_KEY = np.dtype("S16")  # stored selections hold the digest of these keys


@dataclass(frozen=True)
class ChosenRows:
    keys: Hashes
    scored: int  # rows of the table that have a score
    lowest_score: float

    def among(self, rows: pa.Table) -> np.ndarray:
        """Returns a mask of the chosen rows. `rows` needs `image`, `shard`, `member` and `row`."""
        return self.keys.among(_names(rows))

    def digest(self) -> str:
        return self.keys.digest()


def choose(table: Location, min_score: float | None, best: float | None) -> ChosenRows:
    """Chooses the rows from `min_score` up, or the `best` share. Ties go to the earlier row."""
    scores = np.concatenate([[], *(_scores(batch) for batch in batches(table, ["score"]))])
    scored = int(np.count_nonzero(~np.isnan(scores)))
    if best is None:
        is_chosen = scores >= min_score
    else:
        count = math.ceil(round(best * scored, 6))
        is_chosen = np.zeros(len(scores), bool)
        is_chosen[np.argsort(-scores, kind="stable")[:count]] = True
    keys = []
    start = 0
    for batch in batches(table, list(NAMES)):
        keys.append(hashed(_names(batch.filter(is_chosen[start : start + len(batch)])), _KEY))
        start += len(batch)
    return ChosenRows(Hashes(keys, _KEY), scored, scores[is_chosen].min(initial=np.inf))


def _scores(batch: pa.RecordBatch) -> np.ndarray:
    return batch["score"].cast(pa.float64()).to_numpy(zero_copy_only=False)


def _names(rows: pa.Table | pa.RecordBatch) -> Iterator[str]:
    return map(row_name, *(rows[name].to_pylist() for name in NAMES))
