"""Caches the last merge's summary, so that an unchanged table is not merged again."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from factory.basics.version import VERSION
from factory.scoring.merge import Example, ScoreStatistics
from factory.scoring.results import ROWS, hashed
from factory.scoring.units import WorkUnit
from factory.storage import Location
from factory.storage.documents import Versioned, read_document, serialise

_FILE = "merged.json"

_Example = tuple[float, str, int, int]  # as `Example`, with its unit's number


class _Merged(Versioned):
    """The stored form of `ScoreStatistics`, with a hash of the merge's inputs."""

    inputs: str
    histogram: list[int]
    examples: dict[int, _Example]
    best: _Example | None
    bad: int
    noted: int = 0
    errors: list[tuple[str, str]]
    damage: list[str]  # `ScoreStatistics.problems`
    passed_over: dict[str, int] = Field(default_factory=dict)


def load_cached_summary(
    state: Location, table: Location, units: Sequence[WorkUnit]
) -> ScoreStatistics | None:
    """Returns the cached summary, or None if the table or any of its units has changed since."""
    merged = read_document(_Merged, state / _FILE)
    if not (merged and table.exists() and merged.inputs == _inputs(table, units)):
        return None

    def example(stored: _Example) -> Example:
        return Example(*stored[:3], units[stored[3]])

    return ScoreStatistics(
        histogram=np.array(merged.histogram),
        examples={bin: example(each) for bin, each in merged.examples.items()},
        best=example(merged.best) if merged.best else None,
        bad=merged.bad,
        noted=merged.noted,
        errors=merged.errors,
        problems=merged.damage,
        passed_over=Counter(merged.passed_over),
    )


def cache_summary(
    state: Location, table: Location, units: Sequence[WorkUnit], summary: ScoreStatistics
) -> None:
    """Stores the summary of a merge, for `recall`."""
    numbers = {(unit.group, unit.name): number for number, unit in enumerate(units)}

    def stored(example: Example) -> _Example:
        return *example[:3], numbers[example.unit.group, example.unit.name]

    merged = _Merged(
        inputs=_inputs(table, units),
        histogram=summary.histogram.tolist(),
        examples={bin: stored(each) for bin, each in summary.examples.items()},
        best=stored(summary.best) if summary.best else None,
        bad=summary.bad,
        noted=summary.noted,
        errors=summary.errors,
        damage=summary.problems,
        passed_over=summary.passed_over,
    )
    (state / _FILE).write(serialise(merged))


def _inputs(table: Location, units: Sequence[WorkUnit]) -> str:
    parts = [(u.group.name, u.name, u.is_done, u.prefix, u.shard) for u in units]
    return hashed(VERSION, ROWS.names, table.entry().version, parts)
