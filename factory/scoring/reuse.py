"""Keeps the rows of unchanged files, when a change to their neighbours has renamed their unit."""

from typing import NamedTuple

from factory.collection.files import FileSource
from factory.scoring import results
from factory.scoring.results import ScoreRow
from factory.scoring.units import WorkUnit
from factory.storage import Location, prefetched


class Reuse(NamedTuple):
    """A task that moves the rows of a group's outdated result files to its new units."""

    group: Location
    outdated: list[str]  # result files in the group that match no current unit
    units: list[WorkUnit]  # unfinished

    def __str__(self) -> str:
        return str(self.group)


def reuse_rows(work: Reuse) -> list[WorkUnit]:
    """Gives each unit its reusable rows, deletes the outdated files, and returns the units."""
    present = {entry.name for entry in work.group.entries()}  # an earlier try removed some
    files = [work.group / name for name in work.outdated if name in present]
    earlier: dict[tuple[str, str], ScoreRow] = {
        (row["image"], row["version"]): row
        for rows in prefetched(results.read_rows, files if work.units else [])
        for row in rows.to_pylist()
        if results.is_settled(row)
    }

    def with_rows(unit: WorkUnit) -> WorkUnit:
        if unit.todo.name in present:
            return unit._replace(earlier=(unit.todo.name,))
        listed = unit.source.files if isinstance(unit.source, FileSource) else []
        keys = ((file.name, file.version) for file in listed)
        if rows := [earlier[key] for key in keys if key in earlier]:
            results.write_rows(unit.todo, rows)
        return unit._replace(earlier=(unit.todo.name,) if rows else ())

    units = list(prefetched(with_rows, work.units))
    list(prefetched(Location.remove, files))
    return units
