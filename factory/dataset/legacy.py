"""Reads the labels of a Parquet publication from before release 0.2.0, which has no index."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import pyarrow as pa

from factory.dataset.manifest import Manifest
from factory.dataset.row_groups import ParquetShard
from factory.dataset.stores import PLACE_COLUMNS, POSITION
from factory.storage import Location, prefetched

_REQUESTS_AT_ONCE = 32

_RowGroup = tuple[str, ParquetShard, int]  # its shard's path, that shard, and its number there


def labels_from_shards(
    root: Location, manifest: Manifest, split: str, columns: Sequence[str]
) -> pa.Table:
    """Reads a split's labels from the shards themselves, with one request per row group."""

    def read(group: _RowGroup) -> tuple[str, pa.Table]:
        path, shard, number = group
        return path, shard.read(number, columns)

    groups = prefetched(read, _row_groups(root, manifest, split), _REQUESTS_AT_ONCE)
    return pa.concat_tables(
        _with_places(path, pa.concat_tables(rows for _, rows in own).combine_chunks())
        for path, own in groupby(groups, key=lambda group: group[0])
    )


def _row_groups(root: Location, manifest: Manifest, split: str) -> Iterator[_RowGroup]:
    def opened(path: str) -> ParquetShard:
        return ParquetShard(root / path, manifest.files[path].size)

    paths = manifest.published_shards(split)
    for path, shard in zip(paths, prefetched(opened, paths), strict=True):
        for number in range(shard.row_groups):
            yield path, shard, number


def _with_places(path: str, rows: pa.Table) -> pa.Table:
    unknown = pa.nulls(len(rows), pa.int64())
    places = pa.repeat(path, len(rows)), pa.array(range(len(rows))), unknown, unknown
    return pa.table([*rows.columns, *places], [*rows.column_names, *PLACE_COLUMNS, POSITION])
