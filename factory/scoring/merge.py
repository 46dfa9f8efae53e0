"""Streams the rows of all work units into one table, and summarises their scores on the way."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.basics.progress import Progress
from factory.faults import FAULTS
from factory.scoring import kept_columns, results
from factory.scoring.output import is_csv, table_writer
from factory.scoring.units import WorkUnit
from factory.storage import Location, prefetched

_COLUMNS = "width", "height", "score", "error"  # after the image and its shard
_WHEREABOUTS = "member", "row"
BINS = 1000  # histogram bins over the scores from 0 to 100
_ERRORS_KEPT = 20


class Example(NamedTuple):
    """A scored image that the report may show, with what is needed to fetch it again."""

    score: float
    name: str
    place: int
    unit: WorkUnit

    @property
    def shown(self) -> str:
        return _shown(self.unit, self.name)


@dataclass
class ScoreStatistics:
    """A running summary of a collection's scores and errors."""

    histogram: np.ndarray = field(default_factory=lambda: np.zeros(BINS, int))
    examples: dict[int, Example] = field(default_factory=dict)  # each bin's lowest-scoring image
    best: Example | None = None
    bad: int = 0
    noted: int = 0  # images with a warning that their score is unreliable
    errors: list[tuple[str, str]] = field(default_factory=list)  # the first few: name and cause
    problems: list[str] = field(default_factory=list)  # such as a shard that is cut off
    passed_over: Counter[str] = field(default_factory=Counter)  # in shards, by kind
    _lowest: np.ndarray = field(default_factory=lambda: np.full(BINS, np.inf))

    @property
    def scored(self) -> int:
        return int(self.histogram.sum())

    def add(self, unit: WorkUnit, rows: pa.Table) -> None:
        findings = results.findings_of(rows)
        self.problems += findings.problems
        self.passed_over.update(findings.passed_over)
        self.noted += len(rows) - rows["note"].null_count
        if rows["score"].null_count:
            bad = rows.filter(rows["error"].is_valid())
            self.bad += len(bad)
            for row in bad.slice(0, _ERRORS_KEPT - len(self.errors)).to_pylist():
                self.errors.append((_shown(unit, row["image"]), row["error"]))
            rows = rows.filter(rows["score"].is_valid())
        scores = rows["score"].to_numpy()
        if not len(scores):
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


def merge(
    units: Sequence[WorkUnit],
    file: Location,
    with_faults: bool,
    keep: Sequence[str],
    progress: Progress,
) -> ScoreStatistics:
    """Writes the table, and returns its summary. An unfinished unit adds the rows it has so far."""
    summary = ScoreStatistics()
    copied = [*_COLUMNS, *(FAULTS if with_faults else ()), *_WHEREABOUTS, "note"]
    kept_types = _kept_types(units, keep, is_csv(file), summary)
    schema = pa.schema(
        [
            ("image", pa.string()),
            ("shard", pa.string()),
            *map(results.ROWS.field, copied),
            *((_own_name(name, keep), kind) for name, kind in kept_types.items()),
        ]
    )
    with (
        table_writer(file, schema) as write,
        progress.stage("Merging", len(units), "parts") as advance,
    ):
        for unit, rows in zip(units, prefetched(WorkUnit.stored_rows, units), strict=True):
            if rows is not None:
                summary.add(unit, rows)
                kept = [_kept(rows, name, kind) for name, kind in kept_types.items()]
                columns = [*shown_names(unit, rows), *rows.select(copied).columns, *kept]
                write(pa.table(columns, schema=schema))
            advance(1)
    return summary


def shown_names(unit: WorkUnit, rows: pa.Table) -> tuple[pa.ChunkedArray, pa.Array]:
    """Returns the table's `image` and `shard` columns for a unit's rows."""
    images = pc.binary_join_element_wise(unit.prefix, rows["image"], "")
    return images, pa.repeat(pa.scalar(unit.shard, pa.string()), len(rows))


def _kept_types(
    units: Sequence[WorkUnit], keep: Sequence[str], is_for_csv: bool, summary: ScoreStatistics
) -> dict[str, pa.DataType]:
    """Finds each kept column's type in a separate pass, since the schema is written first."""
    seen: dict[str, set[pa.DataType]] = {name: set() for name in keep}
    for rows in prefetched(WorkUnit.stored_rows, units if keep else []):
        for name, kinds in seen.items():
            if rows is not None and results.KEPT + name in rows.schema.names:
                kinds.add(rows.schema.field(results.KEPT + name).type)
    for name, kinds in seen.items():
        if not kinds:
            summary.problems.append(
                f"--keep {name}: no input has such a column, JSON key or suffix"
            )
    return {name: kept_columns.common_type(list(kinds), is_for_csv) for name, kinds in seen.items()}


def _kept(rows: pa.Table, name: str, kind: pa.DataType) -> pa.ChunkedArray | pa.Array:
    if results.KEPT + name not in rows.schema.names:
        return pa.nulls(len(rows), kind)
    return kept_columns.converted(rows[results.KEPT + name], kind)


def _own_name(name: str, keep: Sequence[str]) -> str:
    """Renames a kept column that clashes with a score column: `width` becomes `source_width`."""
    if name not in ("image", "shard", *results.SCORE_COLUMNS, *_WHEREABOUTS):
        return name
    while name in keep:
        name = f"source_{name}"
    return name


def _shown(unit: WorkUnit, name: str) -> str:
    return f"{unit.shard}: {name}" if unit.shard else unit.prefix + name
