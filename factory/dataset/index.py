"""A publication's labels: from its index, or from its Parquet shards if it has none."""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.basics.lru_cache import LruCache
from factory.dataset import layout, legacy, tables
from factory.dataset.manifest import SPLITS, Manifest
from factory.dataset.stores import PLACE_COLUMNS
from factory.storage import Digest, Location


class PublishedLabels:
    """Reads each split's labels once and caches them, since a publication never changes."""

    def __init__(self, root: Location, manifest: Manifest, columns: Sequence[str]) -> None:
        self._root = root
        self._manifest = manifest
        self._columns = [name for name in columns if name not in PLACE_COLUMNS]
        self._splits: LruCache[pa.Table] = LruCache(len(SPLITS))

    def read(self, split: str | None) -> pa.Table:
        present = [name for name in SPLITS if self._manifest.splits[name]]
        if split is None:
            return pa.concat_tables(map(self.read, present))
        if split not in present:
            return self.read(present[-1]).slice(0, 0)
        if layout.index_path(split) in self._manifest.files:
            return self._splits.get(split, partial(self._from_index, split))
        read = partial(legacy.labels_from_shards, self._root, self._manifest, split, self._columns)
        return self._splits.get(split, read)

    def _from_index(self, split: str) -> pa.Table:
        """Reads a split's index in one request, and verifies its checksum."""
        path = layout.index_path(split)
        expected = self._manifest.files[path]
        content = (self._root / path).read(0, expected.size)
        if Digest.of(content).sha256 != expected.sha256:
            raise FactoryError(f"{self._root / path}: is damaged; run `verify`")
        with tables.damage_as(FactoryError, f"{self._root / path}: is damaged"):
            return pq.ParquetFile(pa.BufferReader(content)).read()
