"""Copies the chosen rows of a Parquet or Arrow file, with all their columns, into one like it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from factory.collection.samples import BadShard
from factory.collection.table_files import ArrowFile, TableFile, block_for, damage_named, open_table
from factory.collection.tables import TableSource

_GROUP_ROWS = 100  # as Hugging Face writes images
_GROUP_BYTES = 1 << 26


def copy_table(source: TableSource, chosen: list[int], target: IO[bytes]) -> None:
    """`chosen` holds the rows' numbers, in order."""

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
    """One at a time. Row groups without any are not read."""
    wanted = iter(chosen)
    row = next(wanted, None)
    start = 0
    with suppress(BadShard), damage_named(""):  # the scoring job has named it
        for group, size in enumerate(table.group_sizes):
            end = start + size
            if row is not None and (row < end or not size):
                for batch in table.batches(group):
                    while row is not None and row < start + len(batch):
                        yield _own_copy(batch.slice(row - start, 1))
                        row = next(wanted, None)
                    start += len(batch)
                    if row is None or (size > 0 and row >= end):
                        break
            start = end


def _own_copy(row: pa.RecordBatch) -> pa.RecordBatch:
    """A slice would keep its whole batch in memory."""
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
    """A dictionary would still hold the images that were left out."""
    for number, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and "binary" in str(field.type.value_type):
            values = table[number].cast(field.type.value_type).combine_chunks()
            table = table.set_column(number, field, values.dictionary_encode().cast(field.type))
    return table
