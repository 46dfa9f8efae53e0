"""`evaluate`'s records in the papers' layout: a row for each method, a column for each database."""

import math
from collections.abc import Iterator, Sequence

from factory.evaluation.comparison import AVERAGE, Record
from factory.evaluation.subsets import ALL
from factory.report.tables import Cell, Row, Table
from factory.storage import Location

_CRITERIA = {"PLCC": "plcc", "SRCC": "srcc", "D": "d_test", "L": "l_test", "P": "p_test"}
_DIGITS = 4

Grid = dict[tuple[str, str], Record]  # by method and database


def paper_tables(records: Sequence[Record], methods: list[str], subsets: list[str]) -> list[Table]:
    """For the whole and for each subset: the figures, and the first method's F-tests."""
    # A type of distortion has no intervals. A built dataset's subset is the name of its split.
    pooled = [r for r in records if "srcc_interval" in r or r["database"] == AVERAGE]
    databases = list(dict.fromkeys(record["database"] for record in pooled))
    headings = _short_names(databases)
    tables = []
    for subset in (ALL, *subsets):
        grid = {
            (r["method"], r["database"]): r
            for r in pooled
            if (ALL if "d_test" in r else r["subset"]) == subset
        }
        which = "all distortions" if subset == ALL else f"the subset {subset}"
        figures = list(_figures(grid, methods, databases))
        tables.append(Table(subset, f"Agreement on {which}", headings, figures))
        caption = (
            f"Significance on {which}, by an F-test at 5%: "
            f"{methods[0]} is better than the method (1), worse (0), or neither (-)"
        )
        tables.append(Table(subset, caption, headings, list(_f_tests(grid, methods, databases))))
    return [table for table in tables if table.rows]


def _figures(grid: Grid, methods: list[str], databases: list[str]) -> Iterator[Row]:
    for criterion, key in _CRITERIA.items():
        columns = [_column(grid, methods, database, key) for database in databases]
        for method, *cells in zip(methods, *columns, strict=True):
            if any(cell.text for cell in cells):
                yield Row(criterion, method, cells)


def _column(grid: Grid, methods: list[str], database: str, key: str) -> list[Cell]:
    records = [grid.get((method, database), {}) for method in methods]
    if database == AVERAGE:  # one that lacks a database cannot be compared with the others
        sizes = {r["database"]: r["n"] for r in grid.values() if "f_test" in r}
        records = [r if r.get("n") == sum(sizes.values()) else {} for r in records]
    values = [round(record.get(key, math.nan), _DIGITS) for record in records]
    known = [value for value in values if math.isfinite(value)]
    best = max(known) if known[1:] else None
    return [Cell(f"{v:.{_DIGITS}f}" if math.isfinite(v) else "", v == best) for v in values]


def _f_tests(grid: Grid, methods: list[str], databases: list[str]) -> Iterator[Row]:
    first, *rivals = methods
    tests = [grid.get((first, database), {}).get("f_test", {}) for database in databases]
    for rival in rivals:
        if any(rival in own for own in tests):
            yield Row("F-test", rival, [Cell(own.get(rival, "")) for own in tests])


def _short_names(databases: list[str]) -> list[str]:
    """The last part of each path, unless two would then be alike."""
    names = [Location.of(path).name for path in databases]
    pairs = zip(names, databases, strict=True)
    return [name if names.count(name) == 1 else path for name, path in pairs]
