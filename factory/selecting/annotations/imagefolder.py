"""Filters the metadata of a Hugging Face imagefolder, a row at a time. Kept rows are unchanged."""

import csv
import io
import re
from collections.abc import Iterator
from typing import IO, Any

import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.basics.text import json_line
from factory.dataset.tables import damage_as
from factory.selecting.annotations.base import Annotations, Verdict

_NAMES_FILES = re.compile(r"(.+_)?file_names?")
_LONGEST_CELL = 1 << 30


class _Rows:
    """Judges rows. `file_name` decides; without it, any of the row's images does."""

    def __init__(self, annotations: Annotations) -> None:
        self._annotations = annotations
        self._known = 0
        self._kept = 0

    def keeps(self, row: dict[str, Any]) -> bool:
        samples = self._annotations.samples
        paths = {name: self._annotations.path_of(name) for name in _file_names(row)}
        deciding = [paths[name] for name in _file_names(row.get("file_name"), True) or paths]
        self._known += any(map(samples.has_image, deciding))
        if not any(samples.has_image(path) and samples.keeps_image(path) for path in deciding):
            return False
        self._kept += 1
        self._annotations.needs += (name for name in paths if not samples.keeps_image(paths[name]))
        return True

    @property
    def verdict(self) -> Verdict:
        if self._kept:
            return Verdict.FILTERED
        return Verdict.NOTHING_KEPT if self._known else Verdict.UNRELATED


def filter_json_lines(annotations: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    rows = _Rows(annotations)
    for number, line in enumerate(source, 1):
        if rows.keeps(json_line(line, annotations.file, number)):
            target.write(line)
    return rows.verdict


def filter_csv(annotations: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    records = _csv_records(annotations, source)
    header, text = next(records, ([], b""))
    if not any(map(_NAMES_FILES.fullmatch, header)):
        return Verdict.UNRELATED
    target.write(text)
    rows = _Rows(annotations)
    for cells, text in records:
        if rows.keeps(dict(zip(header, cells, strict=False))):
            target.write(text)
    return rows.verdict


def filter_parquet(annotations: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    rows = _Rows(annotations)
    with damage_as(FactoryError, f"{annotations.file}: is cut off or damaged"):
        table = pq.ParquetFile(source)
        with pq.ParquetWriter(target, table.schema_arrow) as writer:
            for batch in table.iter_batches(4096):
                if kept := batch.filter([rows.keeps(row) for row in batch.to_pylist()]):
                    writer.write_batch(kept)
    return rows.verdict


def _csv_records(annotations: Annotations, source: IO[bytes]) -> Iterator[tuple[list[str], bytes]]:
    """Yields each record's cells with its own bytes, which may span lines."""
    held: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(source, "utf-8", "surrogateescape", newline=""):
            held.append(line)
            yield line.removeprefix("\ufeff")

    reader = csv.reader(lines(), strict=True)
    try:
        for cells in filter(None, reader):
            yield cells, "".join(held).encode(errors="surrogateescape")
            held.clear()
    except csv.Error as error:
        raise FactoryError(f"{annotations.file}: line {reader.line_num}: {error}") from None


def _file_names(value: Any, is_named: bool = False) -> list[str]:
    """The paths in a row. As `datasets` reads it, they may lie in lists, and at any depth."""
    if isinstance(value, dict):
        inner = (_file_names(v, bool(_NAMES_FILES.fullmatch(key))) for key, v in value.items())
    elif isinstance(value, list):
        inner = (_file_names(each, is_named) for each in value)
    else:
        return [value] if is_named and value and isinstance(value, str) else []
    return [name for names in inner for name in names]
