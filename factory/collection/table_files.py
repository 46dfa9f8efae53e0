"""Parquet files and Arrow files, read in small batches behind one interface."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Protocol

import pyarrow as pa
import pyarrow.parquet as pq

from factory.collection.kinds import FileKind
from factory.collection.sources import BadShard

_BATCH = 16  # rows
_BUFFER = 1 << 23


class TableFile(Protocol):
    schema: pa.Schema
    group_sizes: list[int]  # in rows. An Arrow file counts as one group, of unknown size

    def batches(
        self, group: int, columns: Sequence[str] | None = None, buffer: int = _BUFFER
    ) -> Iterator[pa.RecordBatch]: ...

    def bytes_a_row(self, column: str) -> float:
        """The column's mean bytes per row, in the row group where it is highest; inf if unknown."""


def open_table(stream: IO[bytes], kind: FileKind) -> TableFile:
    return ParquetFile(stream) if kind == FileKind.PARQUET else ArrowFile(stream)


def block_for(kind: FileKind) -> int:
    """Returns the read-ahead size. Parquet needs none: its reader asks for exact byte ranges."""
    return 0 if kind == FileKind.PARQUET else _BUFFER


@contextmanager
def damage_as_bad_shard(message: str) -> Iterator[None]:
    """Turns Arrow's errors about a file's content into `BadShard`. Storage errors pass through."""
    try:
        yield
    except MemoryError:
        raise BadShard(f"{message.partition(': ')[0]}: has rows too large for memory") from None
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        if isinstance(error, OSError) and (type(error) is not OSError or error.errno):
            raise
        raise BadShard(message) from None


class ParquetFile:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        file = pq.ParquetFile(stream)
        self._metadata = file.metadata
        self.schema = file.schema_arrow
        self.group_sizes = [file.metadata.row_group(n).num_rows for n in range(file.num_row_groups)]

    def batches(
        self, group: int, columns: Sequence[str] | None = None, buffer: int = _BUFFER
    ) -> Iterator[pa.RecordBatch]:
        file = pq.ParquetFile(
            self._stream, metadata=self._metadata, pre_buffer=False, buffer_size=buffer
        )
        return file.iter_batches(_BATCH, [group], columns, use_threads=False)

    def bytes_a_row(self, column: str) -> float:
        schema = self._metadata.schema
        leaves = [
            n for n in range(len(schema)) if f"{schema.column(n).path}.".startswith(f"{column}.")
        ]
        groups = map(self._metadata.row_group, range(len(self.group_sizes)))
        sizes = (
            sum(group.column(n).total_uncompressed_size for n in leaves) / max(group.num_rows, 1)
            for group in groups
        )
        return max(sizes, default=0)


class ArrowFile:
    """An Arrow file in the stream format, which Hugging Face writes, or the Feather format."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.is_stream = stream.read(6) != b"ARROW1"
        self.schema = self._reader().schema
        self.group_sizes = [0]

    def batches(
        self, group: int, columns: Sequence[str] | None = None, buffer: int = _BUFFER
    ) -> Iterator[pa.RecordBatch]:
        reader = self._reader()
        stored = (
            reader if self.is_stream else map(reader.get_batch, range(reader.num_record_batches))
        )
        for batch in stored:
            batch.validate(full=True)  # Arrow itself trusts a file's offsets
            chosen = batch.select(columns) if columns else batch
            for start in range(0, len(batch), _BATCH):
                yield chosen.slice(start, _BATCH)

    def bytes_a_row(self, column: str) -> float:
        return math.inf

    def _reader(self) -> pa.RecordBatchReader:
        self._stream.seek(0)
        return (pa.ipc.open_stream if self.is_stream else pa.ipc.open_file)(self._stream)
