"""Copies the chosen rows of a Parquet or Arrow file, with all their columns, into one like it."""

import math
from collections import deque
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from factory.collection.table_files import (
    ArrowFile,
    ParquetFile,
    TableFile,
    block_for,
    damage_as_bad_shard,
    open_table,
)
from factory.collection.tables import TableSource

_GROUP_ROWS = 100  # as Hugging Face writes images
_GROUP_BYTES = 1 << 26


def copy_table(source: TableSource, chosen: list[int], target: IO[bytes]) -> None:
    """Copies the rows whose numbers are in `chosen`, which must be sorted."""

    @damage_as_bad_shard(f"{source.file}: is damaged, so its chosen rows cannot be copied")
    def copy_all(stream: IO[bytes]) -> None:
        table = open_table(stream, source.kind)
        # Arrow's file format has one dictionary for all its rows.
        may_shrink = not isinstance(table, ArrowFile) or table.is_stream
        with _writer(table, target) as writer:
            for group in _in_groups(_chosen_rows(table, chosen)):
                writer.write_table(_without_unused_bytes(group) if may_shrink else group)

    source.file.read_with(copy_all, block_for(source.kind))


def _writer(table: TableFile, target: IO[bytes]) -> Any:
    if isinstance(table, ArrowFile):
        return (pa.ipc.new_stream if table.is_stream else pa.ipc.new_file)(target, table.schema)
    return pq.ParquetWriter(target, table.schema)


def _chosen_rows(table: TableFile, chosen: list[int]) -> Iterator[pa.RecordBatch]:
    """Yields the chosen rows singly. It stops at the last, so later damage does no harm."""
    wanted = deque(chosen)
    group_start = 0
    for group, size in enumerate(table.group_sizes):
        group_end = group_start + size if size or isinstance(table, ParquetFile) else math.inf
        batches = table.batches(group) if wanted and wanted[0] < group_end else iter(())
        start = group_start
        while wanted and wanted[0] < group_end:
            batch = next(batches, None)
            if batch is None:
                raise pa.ArrowInvalid("it has fewer rows than it had")
            while wanted and wanted[0] < start + len(batch):
                yield _own_copy(batch.slice(wanted.popleft() - start, 1))
            start += len(batch)
        group_start += size


def _own_copy(row: pa.RecordBatch) -> pa.RecordBatch:
    """Copies a row, since a slice would keep its whole batch in memory."""
    return pa.concat_batches([row, row.slice(0, 0)])


def _in_groups(rows: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    held: list[pa.RecordBatch] = []
    size = 0
    for row in rows:
        held.append(row)
        size += row.nbytes
        if len(held) == _GROUP_ROWS or size >= _GROUP_BYTES:
            yield pa.Table.from_batches(held).combine_chunks()
            held = []
            size = 0
    if held:
        yield pa.Table.from_batches(held).combine_chunks()


def _without_unused_bytes(table: pa.Table) -> pa.Table:
    """Rebuilds binary dictionary columns, which would otherwise keep the rejected images."""
    for number, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and "binary" in str(field.type.value_type):
            values = table[number].cast(field.type.value_type).combine_chunks()
            table = table.set_column(number, field, values.dictionary_encode().cast(field.type))
    return table
