"""Reads a table from CSV with any common separator, .xlsx, Parquet, JSON or JSON Lines."""

import csv
import io
import json
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from factory.basics.errors import FactoryError
from factory.basics.text import SEPARATORS, decode_text, json_line
from factory.storage import Location

Grid = list[tuple[int, list[str]]]  # line number, cells
_HEADER_DEPTH = 50
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_NO_NUMBER = r"(?i)|[-+]?(nan|inf|infinity)|#?n/?a|null|none"  # as various programs write it


@dataclass(frozen=True)
class Table:
    origin: Location
    columns: list[str]  # in lower case
    rows: list[tuple[int, dict[str, str]]]  # with their line numbers

    def texts(self, column: str, *, may_be_empty: bool = False) -> list[str]:
        if self.columns.count(column) > 1:
            raise FactoryError(f"{self.origin}: two columns are named {column!r}")
        for line, row in self.rows:
            if not (row[column] or may_be_empty):
                raise FactoryError(f"{self.origin}: line {line}: {column} is empty")
        return [row[column] for _, row in self.rows]

    def numbers(self, column: str, *, may_be_missing: bool = False) -> list[float]:
        """Parses decimal points or commas. A mixture is refused, as commas could mark thousands."""
        texts = self.texts(column, may_be_empty=may_be_missing)
        has_points = any("." in text for text in texts)
        numbers = []
        for (line, _), text in zip(self.rows, texts, strict=True):
            plain = text.replace("−", "-")
            plain = plain if has_points else plain.replace(",", ".")
            if may_be_missing and re.fullmatch(_NO_NUMBER, plain):
                plain = "nan"
            elif not re.fullmatch(_NUMBER, plain) or math.isinf(float(plain)):
                hint = "; other rows use a decimal point" if has_points and "," in text else ""
                raise FactoryError(
                    f"{self.origin}: line {line}: {column} {text!r} is not a number{hint}"
                )
            numbers.append(float(plain))
        return numbers


def find_table(
    file: Location, is_header: Callable[[set[str]], bool], sheet: str = ""
) -> Table | None:
    """Returns the rows below the first recognised header. The sheet `sheet` is tried first."""
    for grid in _grids(file, sheet):
        for n, (_, cells) in enumerate(grid[:_HEADER_DEPTH]):
            header = list(map(column_name, cells))
            if is_header(set(header)):
                return _table(file, header, grid[n + 1 :])
    return None


def column_name(heading: str) -> str:
    """Normalises a heading to lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", heading.strip().casefold())


def likely_header(file: Location) -> list[str]:
    """Guesses the header for an error message: the first of the widest rows near the top."""
    rows = (cells for grid in _grids(file, "") for _, cells in grid[:5])
    return max(([cell for cell in cells if cell] for cells in rows), key=len, default=[])


def _table(file: Location, header: list[str], grid: Grid) -> Table:
    named = [name for name in header if name]
    rows = []
    for line, cells in grid:
        if any(cells[len(header) :]):
            raise FactoryError(
                f"{file}: line {line} has more cells than the header; "
                "quote any value that holds the separator"
            )
        row = dict(zip(header, cells + [""] * len(header), strict=False))
        if any(row[name] for name in named):
            rows.append((line, row))
    return Table(file, named, rows)


def _grids(file: Location, sheet: str) -> Iterator[Grid]:
    """Yields each possible reading of the file: one per sheet, or one per CSV separator."""
    content = file.read()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FactoryError(f"{file}: an old .xls workbook; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(file, content, sheet)
        return
    if content.startswith(b"PAR1"):
        yield _of_records(_parquet_records(file, content))
        return
    text = decode_text(content, file)
    if re.match(r'\s*\{\s*"', text):
        yield _of_records(_json_records(file, text))
        return
    if re.match(r"\s*\[\s*(\{|\]\s*$)", text):
        yield _of_records(_json_array(file, text))
        return
    for separator in SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            grid = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        yield [(line, cells) for line, cells in grid if any(cells)]


def _of_records(records: list[tuple[int, dict[str, Any]]]) -> Grid:
    """Turns (line number, record) pairs into a grid, with the records' keys as its header."""

    def cell(value: Any) -> str:
        # A Hugging Face image is a dict with a path.
        value = value.get("path") if isinstance(value, dict) else value
        return "" if value is None or isinstance(value, bytes) else str(value).strip()

    header = list(dict.fromkeys(key for _, record in records for key in record))
    rows = [(line, [cell(record.get(key)) for key in header]) for line, record in records]
    return [(0, header), *rows]


def _parquet_records(file: Location, content: bytes) -> list[tuple[int, dict[str, Any]]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return list(enumerate(pq.read_table(pa.BufferReader(content)).to_pylist(), 1))
    except (pa.ArrowException, OSError):
        raise FactoryError(f"{file}: not a readable Parquet file") from None


def _json_records(file: Location, text: str) -> list[tuple[int, dict[str, Any]]]:
    lines = enumerate(text.split("\n"), 1)
    return [(number, json_line(line, file, number)) for number, line in lines]


def _json_array(file: Location, text: str) -> list[tuple[int, dict[str, Any]]]:
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FactoryError(f"{file}: is not a valid JSON array: {error}") from None
    if not all(isinstance(record, dict) for record in records):
        raise FactoryError(f"{file}: is a JSON array, but not all of its items are objects")
    return list(enumerate(records, 1))


def _sheets(file: Location, content: bytes, preferred: str) -> Iterator[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and charts
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise FactoryError(f"{file}: not a readable .xlsx workbook") from None
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.title.casefold() != preferred):
        rows = (["" if cell is None else str(cell).strip() for cell in row] for row in sheet.values)
        yield [(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
