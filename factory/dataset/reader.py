"""Reads a built dataset."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from factory import images
from factory.dataset import layout, tables
from factory.dataset.manifest import SPLITS, read_manifest
from factory.distortions.encodings import decode_stored
from factory.errors import BadImage, FactoryError, UsageError
from factory.pixels import Pixels, checksum
from factory.storage import Location, Where, prefetched

Row = dict[str, Any]


class Sample(NamedTuple):
    image: Pixels
    label: Row


class Dataset:
    """A dataset at a path or URL, as it was when it was opened.

    >>> dataset = Dataset("s3://bucket/dataset")
    >>> dataset.labels("train", ["key", "sqb"])        # a pyarrow.Table
    >>> for image, label in dataset.samples("test"): ...
    """

    def __init__(self, url: Where) -> None:
        self.root = Location.of(url)
        self.manifest = read_manifest(self.root)

    def __len__(self) -> int:
        return self.manifest.images

    def labels(self, split: str | None = None, columns: Sequence[str] | None = None) -> pa.Table:
        """One row an image."""
        if split not in (None, *SPLITS):
            raise UsageError(f"unknown split {split!r}; choose from {', '.join(SPLITS)}")

        def read(file: pq.ParquetFile) -> pa.Table:
            names = list(columns or file.schema_arrow.names)
            if unknown := set(names) - set(file.schema_arrow.names):
                raise UsageError(f"{self.root}: the labels have no column {min(unknown)!r}")
            groups = (file.read_row_group(n, [*names, "split"]) for n in range(file.num_row_groups))
            return pa.concat_tables(
                (group.filter(pc.field("split") == split) if split else group).select(names)
                for group in groups
            )

        return tables.read_table(self.root, layout.LABELS, self.manifest.revision, read)

    def ladders(self) -> pa.Table:
        """The parameter, target and achieved quality of each reference, distortion and level."""
        revision = self.manifest.revision
        return tables.read_table(self.root, layout.LADDERS, revision, lambda file: file.read())

    def samples(self, split: str | None = None) -> Iterator[Sample]:
        """The images, as RGB uint8, with their rows of `labels`."""
        rows = (row for batch in self.labels(split).to_batches(1024) for row in batch.to_pylist())
        return prefetched(lambda row: Sample(self.image(row), row), rows, threads=4)

    def image(self, label: Row) -> Pixels:
        """The pixels that a row of `labels` describes."""
        shard = self._file(label["shard"])
        try:
            pixels = decode_stored(shard.read(label["offset"], label["size"]))
        except BadImage:
            pixels = None
        if pixels is None or checksum(pixels) != label["checksum"]:
            raise FactoryError(f"{shard}: the image at byte {label['offset']} is damaged")
        return pixels

    def reference(self, reference: str) -> Pixels:
        """A pristine image, by the id in the `reference` column."""
        return images.load(self._file(layout.reference_path(reference)))

    def _file(self, path: str) -> Location:
        if path not in self.manifest.files:
            raise FactoryError(f"{self.root}: the manifest lists no file {path!r}")
        return self.root / path
