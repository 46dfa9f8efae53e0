"""All units' rows → one table, as a stream, with a summary of what went by."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.basics.errors import MissingFile
from factory.basics.progress import Progress
from factory.distortions.faults import FAULTS
from factory.scoring import results
from factory.scoring.output import table_writer
from factory.scoring.units import Unit
from factory.storage import Location, prefetched

_COLUMNS = "width", "height", "score", "error"  # after the image and its shard
BINS = 1000  # of the scale from 0 to 100
_ERRORS_KEPT = 20


class Example(NamedTuple):
    score: float
    name: str
    place: int
    unit: Unit

    @property
    def shown(self) -> str:
        return _shown(self.unit, self.name)


@dataclass
class Summary:
    histogram: np.ndarray = field(default_factory=lambda: np.zeros(BINS, int))
    examples: dict[int, Example] = field(default_factory=dict)  # by bin: its lowest score
    best: Example | None = None
    bad: int = 0
    errors: list[tuple[str, str]] = field(default_factory=list)  # the first few: name and cause
    damage: list[str] = field(default_factory=list)
    _lowest: np.ndarray = field(default_factory=lambda: np.full(BINS, np.inf))

    @property
    def scored(self) -> int:
        return int(self.histogram.sum())

    def add(self, unit: Unit, rows: pa.Table) -> None:
        if damage := results.damage_of(rows):
            self.damage.append(damage)
        if rows["score"].null_count:
            bad = rows.filter(rows["error"].is_valid())
            self.bad += len(bad)
            for row in bad.slice(0, _ERRORS_KEPT - len(self.errors)).to_pylist():
                self.errors.append((_shown(unit, row["image"]), row["error"]))
            rows = rows.filter(rows["score"].is_valid())
        if not len(scores := rows["score"].to_numpy()):
            return

        def example(n: int) -> Example:
            return Example(
                float(scores[n]), rows["image"][n].as_py(), rows["place"][n].as_py(), unit
            )

        bins = (scores * (BINS / 100)).clip(0, BINS - 1).astype(int)
        self.histogram += np.bincount(bins, minlength=BINS)
        before = self._lowest[bins]
        np.minimum.at(self._lowest, bins, scores)
        for n in np.flatnonzero((scores < before) & (scores == self._lowest[bins])).tolist():
            self.examples[int(bins[n])] = example(n)
        if self.best is None or scores.max() > self.best.score:
            self.best = example(int(scores.argmax()))


def merge(units: Sequence[Unit], file: Location, with_faults: bool, progress: Progress) -> Summary:
    """Of an unfinished unit, the rows that it has."""
    summary, copied = Summary(), [*_COLUMNS, *(FAULTS if with_faults else ())]
    schema = pa.schema(
        [("image", pa.string()), ("shard", pa.string()), *map(results.ROWS.field, copied)]
    )
    with (
        table_writer(file, schema) as write,
        progress.stage("Merging", len(units), "parts") as advance,
    ):
        for unit, rows in zip(units, prefetched(_rows, units), strict=True):
            if rows is not None:
                summary.add(unit, rows)
                names = pc.binary_join_element_wise(unit.prefix, rows["image"], "")
                shard = pa.repeat(pa.scalar(unit.shard, pa.string()), len(rows))
                write(pa.table([names, shard, *rows.select(copied).columns], schema=schema))
            advance(1)
    return summary


def _rows(unit: Unit) -> pa.Table | None:
    if unit.is_done:
        return results.read_rows(unit.done)
    try:
        rows = results.read_rows(unit.todo)
    except MissingFile:
        return None
    return rows.filter(pc.field("score").is_valid() | pc.field("error").is_valid())


def _shown(unit: Unit, name: str) -> str:
    return f"{unit.shard}: {name}" if unit.shard else unit.prefix + name
