"""Reads some columns of one row group of a published Parquet shard, in one exact request."""

import io
from collections.abc import Sequence
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.dataset.tables import damage_as
from factory.storage import Location

ROW_GROUP = 32  # images
_TAIL = 8  # the footer's length, and "PAR1"


class ParquetShard:
    """A shard whose footer is read on opening. `size` is the file's size, from the manifest."""

    def __init__(self, file: Location, size: int) -> None:
        self.file = file
        self._size = size
        tail = file.read(size - _TAIL, _TAIL)
        length = int.from_bytes(tail[:4], "little")
        if tail[4:] != b"PAR1" or not 0 < length < size - _TAIL:
            raise FactoryError(f"{file}: is damaged")
        footer = file.read(size - _TAIL - length, length)
        with damage_as(FactoryError, f"{file}: is damaged"):
            self._metadata = pq.read_metadata(pa.BufferReader(footer + tail))

    @property
    def row_groups(self) -> int:
        return self._metadata.num_row_groups

    def read(self, number: int, columns: Sequence[str]) -> pa.Table:
        start, end = _extent(self._metadata.row_group(number), columns)
        part = _PartOfFile(self.file.read(start, end - start), start, self._size)
        with damage_as(FactoryError, f"{self.file}: is damaged"):
            file = pq.ParquetFile(
                part, metadata=self._metadata, pre_buffer=False, page_checksum_verification=True
            )
            return file.read_row_group(number, columns, use_threads=False)


def image_positions(stream: IO[bytes]) -> list[int]:
    """Returns each image's byte offset in a Parquet shard, where they are stored uncompressed."""
    file = pq.ParquetFile(stream, pre_buffer=False)
    positions = []
    for number in range(file.num_row_groups):
        images = file.read_row_group(number, ["image"], use_threads=False)["image"]
        start, end = _extent(file.metadata.row_group(number), ["image"])
        stream.seek(start)
        stored = stream.read(end - start)
        searched = 0
        for image in images.to_pylist():
            found = stored.index(image["bytes"], searched)
            positions.append(start + found)
            searched = found + len(image["bytes"])
    return positions


def _extent(group: pq.RowGroupMetaData, columns: Sequence[str]) -> tuple[int, int]:
    """Returns the byte range (start, end) that covers those columns of the row group."""
    chunks = map(group.column, range(group.num_columns))
    wanted = [chunk for chunk in chunks if chunk.path_in_schema.partition(".")[0] in columns]
    start = min(chunk.data_page_offset for chunk in wanted)
    end = max(chunk.data_page_offset + chunk.total_compressed_size for chunk in wanted)
    return start, end


class _PartOfFile(io.RawIOBase):
    """Looks like a file of `size` bytes, but holds only those from `start` on."""

    def __init__(self, content: bytes, start: int, size: int) -> None:
        self._content = content
        self._start = start
        self._size = size
        self._position = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        first = self._position - self._start
        content = self._content[first : first + size]
        self._position += len(content)
        return content
