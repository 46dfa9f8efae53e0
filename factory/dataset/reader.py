"""Reads a dataset, built or published."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from factory.basics.errors import UsageError
from factory.dataset import layout, tables
from factory.dataset.index import PublishedLabels
from factory.dataset.manifest import SPLITS, read_manifest
from factory.dataset.stores import (
    PLACE_COLUMNS,
    POSITION,
    ImageStore,
    ParquetStore,
    Row,
    built_store,
)
from factory.images.pixels import Pixels
from factory.metrics.catalogue import LEADING_COLUMNS, TRAILING_COLUMNS
from factory.storage import Location, Where, prefetched


class LabelledImage(NamedTuple):
    image: Pixels
    label: Row


class DatasetReader:
    """A dataset at a path or URL, as it was when it was opened.

    >>> dataset = DatasetReader("s3://bucket/dataset")
    >>> dataset.labels("train", ["key", "sqb"])        # a pyarrow.Table
    >>> for image, label in dataset.samples("test"): ...
    """

    def __init__(self, url: Where) -> None:
        self.root = Location.of(url)
        self.manifest = read_manifest(self.root)
        publication = self.manifest.publication
        made_with = self.manifest.libraries
        if publication is None:
            self.store = built_store(self.root, made_with, self.manifest.recipe)
        elif publication.format == "parquet":
            self.store = ParquetStore(self.root, self.manifest)
        else:
            self.store = ImageStore(self.root, made_with, self.manifest.references)
        self._published = PublishedLabels(self.root, self.manifest, self.columns)

    def __len__(self) -> int:
        return self.manifest.images

    @property
    def columns(self) -> list[str]:
        return [*LEADING_COLUMNS, *self.manifest.metrics, *TRAILING_COLUMNS]

    def labels(self, split: str | None = None, columns: Sequence[str] | None = None) -> pa.Table:
        """Returns a table with one row per image, of one split or of all."""
        if split not in (None, *SPLITS):
            raise UsageError(f"unknown split {split!r}; choose from {', '.join(SPLITS)}")
        names = list(columns or self.columns)
        if unknown := set(names) - set(self.columns):
            raise UsageError(f"{self.root}: the labels have no column {min(unknown)!r}")
        if self.manifest.publication:
            return self._published.read(split).select(names)

        def read(file: pq.ParquetFile) -> pa.Table:
            groups = (file.read_row_group(n, [*names, "split"]) for n in range(file.num_row_groups))
            return pa.concat_tables(
                (group.filter(pc.field("split") == split) if split else group).select(names)
                for group in groups
            )

        return tables.read_table(self.root, layout.LABELS, self.manifest.revision, read)

    def placed_labels(self, split: str | None, columns: Sequence[str]) -> pa.Table:
        """Like `labels`, plus the columns that `store` needs to read and check the images."""
        needed = ["reference", "distortions", "levels", "checksum", *PLACE_COLUMNS]
        labels = self.labels(split, list(dict.fromkeys([*needed, *columns])))
        if isinstance(self.store, ParquetStore):
            labels = labels.append_column(POSITION, self._published.read(split)[POSITION])
        return labels.combine_chunks()

    def ladders(self) -> pa.Table:
        """The parameter, target and achieved quality of each reference, distortion and level.

        A published dataset has no ladders.
        """
        self.manifest.require_built(self.root)
        return tables.read_whole(self.root, layout.LADDERS, self.manifest.revision)

    def samples(self, split: str | None = None) -> Iterator[LabelledImage]:
        """The images, as RGB uint8, with their rows of `labels`."""
        rows = (row for batch in self.labels(split).to_batches(1024) for row in batch.to_pylist())
        return prefetched(lambda row: LabelledImage(self.image(row), row), rows, threads=4)

    def image(self, label: Row) -> Pixels:
        """The pixels that a row of `labels` describes."""
        return self.store.image(label).pixels

    def reference(self, reference: str) -> Pixels:
        """A reference, by the id in the `reference` column. A publication may have none."""
        self.manifest.require_references(self.root)
        return self.store.reference(reference)
