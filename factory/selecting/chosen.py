"""Which rows of a table of scores are chosen. Each is remembered in 16 bytes."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.dataset.tables import damage_as
from factory.scoring.output import FORMULA_START, is_csv
from factory.storage import Location

_NAMES = {"image": pa.string(), "shard": pa.string(), "member": pa.string(), "row": pa.int64()}
_COLUMNS = _NAMES | {"score": pa.float64()}
_KEY = np.dtype("S16")
_CSV_ESCAPE = re.compile(f"^'(?={FORMULA_START})")


@dataclass(frozen=True)
class Chosen:
    keys: np.ndarray  # sorted
    scored: int  # rows of the table that have a score
    lowest_score: float

    def among(self, rows: pa.Table) -> np.ndarray:
        """A mask. The rows have the columns `image`, `shard`, `member` and `row`."""
        keys = _keys(rows)
        if not len(self.keys):
            return np.zeros(len(keys), bool)
        return self.keys[np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)] == keys

    def digest(self) -> str:
        return hashlib.sha256(self.keys.data).hexdigest()


def choose(table: Location, min_score: float | None, best: float | None) -> Chosen:
    """Of equal scores, `best` takes the first."""
    scores = np.concatenate([[], *(_scores(batch) for batch in _batches(table, ["score"]))])
    scored = int(np.count_nonzero(~np.isnan(scores)))
    if best is None:
        is_chosen = scores >= min_score
    else:
        count = math.ceil(round(best * scored, 6))
        is_chosen = np.zeros(len(scores), bool)
        is_chosen[np.argsort(-scores, kind="stable")[:count]] = True
    keys = [np.zeros(0, _KEY)]
    start = 0
    for batch in _batches(table, list(_NAMES)):
        keys.append(_keys(batch.filter(is_chosen[start : start + len(batch)])))
        start += len(batch)
    return Chosen(np.unique(np.concatenate(keys)), scored, scores[is_chosen].min(initial=np.inf))


def _scores(batch: pa.RecordBatch) -> np.ndarray:
    return batch["score"].cast(pa.float64()).to_numpy(zero_copy_only=False)


def _keys(rows: pa.Table | pa.RecordBatch) -> np.ndarray:
    """A name counts as the same with and without the apostrophe that a CSV gives a formula."""

    def key(image: str, shard: str | None, member: str | None, row: float | None) -> bytes:
        texts = [_CSV_ESCAPE.sub("", text or "") for text in (image, shard, member)]
        number = "" if row is None or math.isnan(row) else str(int(row))
        return hashlib.blake2b("\0".join([*texts, number]).encode(), digest_size=16).digest()

    return np.array(list(map(key, *(rows[name].to_pylist() for name in _NAMES))), _KEY)


def _batches(table: Location, columns: list[str]) -> Iterator[pa.RecordBatch]:
    def read(stream: IO[bytes]) -> Iterator[pa.RecordBatch]:
        remedy = "run the `score` command that wrote it again"
        with damage_as(FactoryError, f"{table}: is damaged, or is no table of scores; {remedy}"):
            if is_csv(table):
                yield from _csv_batches(stream, columns)
                return
            file = pq.ParquetFile(stream)
            if lacking := [name for name in _COLUMNS if name not in file.schema_arrow.names]:
                raise FactoryError(f"{table}: has no column {lacking[0]}; {remedy}")
            yield from file.iter_batches(columns=columns)

    return table.stream_with(read)


def _csv_batches(stream: IO[bytes], columns: list[str]) -> Iterator[pa.RecordBatch]:
    return pyarrow.csv.open_csv(
        stream,
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=_COLUMNS | {"row": pa.float64()},  # pandas writes 3.0 beside a null
            include_columns=columns,
        ),
    )
