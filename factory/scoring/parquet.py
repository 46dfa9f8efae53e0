"""Parquet files with a column of images: plain bytes, or Hugging Face's struct."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import BadImage, UsageError
from factory.dataset.tables import damage_as
from factory.scoring.samples import BadShard, Sample
from factory.storage import Location

_KEY_COLUMNS = ("key", "__key__")
_LEAST_ROWS = 2048  # in a unit, as far as the row groups allow
_DAMAGED = "is cut off or damaged"


@dataclass(frozen=True)
class ParquetSource:
    """Some of a file's row groups."""

    file: Location
    column: str
    groups: range
    first_row: int

    def scan(self, consume: Callable[[Iterator[Sample]], None]) -> None:
        self.file.read_with(lambda stream: consume(self._samples(stream)), block=0)

    def fetch(self, name: str, place: int) -> bytes:
        def search(stream: IO[bytes]) -> bytes:
            return next(s for s in self._samples(stream, place) if s.place == place).read()

        return self.file.read_with(search, block=0)

    def _samples(self, stream: IO[bytes], wanted: int = 0) -> Iterator[Sample]:
        """From the row group that holds the row `wanted`."""
        with damage_as(BadShard, f"{self.file}: {_DAMAGED}; its whole samples are kept"):
            file, number = (
                pq.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 23),
                self.first_row,
            )
            keys = [name for name in _KEY_COLUMNS if name in file.schema_arrow.names][:1]
            for group in self.groups:
                if number + (count := file.metadata.row_group(group).num_rows) <= wanted:
                    number += count
                    continue
                for batch in file.iter_batches(16, [group], [self.column, *keys], False):
                    for row in batch.to_pylist():
                        image = row[self.column]
                        cell = image if isinstance(image, dict) else {"bytes": image}
                        key = row[keys[0]] if keys else cell.get("path")
                        name = str(number if key in (None, "") else key)
                        yield Sample(name, partial(_content, cell), number)
                        number += 1


def parquet_sources(file: Location, column: str | None) -> list[ParquetSource] | None:
    """None if it has no column that could hold images."""

    def read(stream: IO[bytes]) -> tuple[pa.Schema, list[int]]:
        with damage_as(BadShard, f"{file}: {_DAMAGED}"):
            opened = pq.ParquetFile(stream)
        groups = map(opened.metadata.row_group, range(opened.num_row_groups))
        return opened.schema_arrow, [group.num_rows for group in groups]

    schema, sizes = file.read_with(read, block=0)
    if not (choices := [field.name for field in schema if _holds_bytes(field.type)]):
        return None
    if column not in choices and (column or choices[1:]):
        problem = f"has no images in {column!r}" if column else "has several columns of bytes"
        raise UsageError(f"{file}: {problem}; choose with --column from {', '.join(choices)}")
    sources, first_group, first_row, rows = [], 0, 0, 0
    for end, size in enumerate(sizes, 1):
        rows += size
        if rows - first_row >= _LEAST_ROWS or end == len(sizes):
            groups = range(first_group, end)
            sources.append(ParquetSource(file, column or choices[0], groups, first_row))
            first_group, first_row = end, rows
    return sources


def _holds_bytes(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return "bytes" in kind.names and _holds_bytes(kind.field("bytes").type)
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view())


def _content(cell: dict[str, Any]) -> bytes:
    if cell["bytes"] is None:
        raise BadImage("the row holds no image" + (", only its path" if cell.get("path") else ""))
    return cell["bytes"]
