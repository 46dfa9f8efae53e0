"""Chooses rows from a table of scores, and keeps each as a 16-byte hash of its name."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from factory.scoring.scored_table import NAMES, batches, row_name
from factory.storage import Location

_KEY = np.dtype("S16")


@dataclass(frozen=True)
class ChosenRows:
    keys: np.ndarray  # sorted
    scored: int  # rows of the table that have a score
    lowest_score: float

    def among(self, rows: pa.Table) -> np.ndarray:
        """Returns a mask of the chosen rows. `rows` needs `image`, `shard`, `member` and `row`."""
        keys = _keys(rows)
        if not len(self.keys):
            return np.zeros(len(keys), bool)
        return self.keys[np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)] == keys

    def digest(self) -> str:
        return hashlib.sha256(self.keys.data).hexdigest()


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
    keys = [np.zeros(0, _KEY)]
    start = 0
    for batch in batches(table, list(NAMES)):
        keys.append(_keys(batch.filter(is_chosen[start : start + len(batch)])))
        start += len(batch)
    return ChosenRows(
        np.unique(np.concatenate(keys)), scored, scores[is_chosen].min(initial=np.inf)
    )


def _scores(batch: pa.RecordBatch) -> np.ndarray:
    return batch["score"].cast(pa.float64()).to_numpy(zero_copy_only=False)


def _keys(rows: pa.Table | pa.RecordBatch) -> np.ndarray:
    names = map(row_name, *(rows[name].to_pylist() for name in NAMES))
    digests = [hashlib.blake2b(name.encode(), digest_size=_KEY.itemsize).digest() for name in names]
    return np.array(digests, _KEY)
