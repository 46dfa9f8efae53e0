"""A publication's labels: from its index, or from its Parquet shards if it has none."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.basics.recent import Recent
from factory.dataset import layout, tables
from factory.dataset.manifest import SPLITS, Manifest
from factory.dataset.row_groups import ParquetShard
from factory.dataset.stores import PLACE_COLUMNS, POSITION
from factory.storage import Digest, Location, prefetched

_REQUESTS_AT_ONCE = 32


class PublishedLabels:
    """Each split is read once. A publication never changes."""

    def __init__(self, root: Location, manifest: Manifest, columns: Sequence[str]) -> None:
        self._root = root
        self._manifest = manifest
        self._columns = [name for name in columns if name not in PLACE_COLUMNS]
        self._splits: Recent[pa.Table] = Recent(len(SPLITS))

    def read(self, split: str | None) -> pa.Table:
        present = [name for name in SPLITS if self._manifest.splits[name]]
        if split is None:
            return pa.concat_tables(map(self.read, present))
        if split not in present:
            return self.read(present[-1]).slice(0, 0)
        has_index = layout.index_path(split) in self._manifest.files
        return self._splits.get(
            split, partial(self._from_index if has_index else self._from_shards, split)
        )

    def _from_index(self, split: str) -> pa.Table:
        """In one request, however large it is."""
        path = layout.index_path(split)
        expected = self._manifest.files[path]
        content = (self._root / path).read(0, expected.size)
        if Digest.of(content).sha256 != expected.sha256:
            raise FactoryError(f"{self._root / path}: is damaged; run `verify`")
        with tables.damage_as(FactoryError, f"{self._root / path}: is damaged"):
            return pq.ParquetFile(pa.BufferReader(content)).read()

    def _from_shards(self, split: str) -> pa.Table:
        """For a Parquet publication from before 0.2.0: one request a row group."""

        def read(group: tuple[str, ParquetShard, int]) -> tuple[str, pa.Table]:
            path, shard, number = group
            return path, shard.read(number, self._columns)

        groups = prefetched(read, self._row_groups(split), _REQUESTS_AT_ONCE)
        return pa.concat_tables(
            _with_places(path, pa.concat_tables(rows for _, rows in own).combine_chunks())
            for path, own in groupby(groups, key=lambda group: group[0])
        )

    def _row_groups(self, split: str) -> Iterator[tuple[str, ParquetShard, int]]:
        def opened(path: str) -> ParquetShard:
            return ParquetShard(self._root / path, self._manifest.files[path].size)

        paths = self._manifest.published_shards(split)
        for path, shard in zip(paths, prefetched(opened, paths), strict=True):
            for number in range(shard.row_groups):
                yield path, shard, number


def _with_places(path: str, rows: pa.Table) -> pa.Table:
    unknown = pa.nulls(len(rows), pa.int64())
    places = pa.repeat(path, len(rows)), pa.array(range(len(rows))), unknown, unknown
    return pa.table([*rows.columns, *places], [*rows.column_names, *PLACE_COLUMNS, POSITION])
