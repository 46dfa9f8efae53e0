"""Reads a table however a spreadsheet program saved it."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from factory.errors import FactoryError
from factory.storage import Location
from factory.text import decode_text

Grid = list[tuple[int, list[str]]]  # line number, cells
_HEADER_DEPTH = 50


@dataclass(frozen=True)
class Table:
    origin: Location
    columns: list[str]  # in lower case
    rows: list[tuple[int, dict[str, str]]]  # with their line numbers

    def texts(self, column: str) -> list[str]:
        for line, row in self.rows:
            if not row[column]:
                raise FactoryError(f"{self.origin}: line {line}: {column} is empty")
        return [row[column] for _, row in self.rows]

    def numbers(self, column: str) -> list[float]:
        """With decimal points or decimal commas. A mixture could mean thousands, so is refused."""
        texts = self.texts(column)
        has_points = any("." in text for text in texts)
        numbers = []
        for (line, _), text in zip(self.rows, texts, strict=True):
            plain = text.replace("−", "-")
            plain = plain if has_points else plain.replace(",", ".")
            if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", plain) or math.isinf(
                float(plain)
            ):
                hint = "; other rows use a decimal point" if has_points and "," in text else ""
                raise FactoryError(
                    f"{self.origin}: line {line}: {column} {text!r} is not a number{hint}"
                )
            numbers.append(float(plain))
        return numbers


def find_table(
    file: Location, is_header: Callable[[set[str]], bool], sheet: str = ""
) -> Table | None:
    """The rows below the first header that is recognised, in `sheet` if the file has it."""
    for grid in _grids(file, sheet):
        for n, (_, cells) in enumerate(grid[:_HEADER_DEPTH]):
            header = [re.sub(r"[\s-]+", "_", cell.casefold()) for cell in cells]
            if is_header(set(header)):
                return _table(file, header, grid[n + 1 :])
    return None


def _table(file: Location, header: list[str], grid: Grid) -> Table:
    named = [name for name in header if name]
    if repeated := [name for name in named if named.count(name) > 1]:
        raise FactoryError(f"{file}: two columns are named {repeated[0]!r}")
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
    content = file.read()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FactoryError(f"{file}: an old .xls workbook; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(file, content, sheet)
        return
    text = decode_text(content, file)
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            grid = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        yield [(line, cells) for line, cells in grid if any(cells)]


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
