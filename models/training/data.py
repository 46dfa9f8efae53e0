"""Training data as numbered images with labels. Only the labels are held in memory."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.dataset.reader import Dataset
from factory.dataset.stores import PLACE_COLUMNS, ROW_GROUP, Row
from factory.errors import FactoryError
from factory.pixels import Pixels
from factory.seeds import seed_for
from factory.storage import Location
from models.settings import Settings


class Images(Protocol):
    def image(self, label: Row) -> Pixels: ...

    def reference(self, reference: str) -> Pixels: ...


@dataclass(frozen=True)
class Split:
    """`labels` has `reference`, `distortions`, `sqb` (0 to 100), and what `images` needs."""

    labels: pa.Table
    images: Images
    in_row_groups: bool = False  # published Parquet, where neighbours are read together

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def quality(self) -> np.ndarray:
        return self.labels["sqb"].to_numpy()

    def row(self, index: int) -> Row:
        return self.labels.slice(index, 1).to_pylist()[0]

    def image(self, index: int) -> Pixels:
        return self.images.image(self.row(index))

    def reference(self, index: int) -> Pixels:
        return self.images.reference(self.row(index)["reference"])

    def shuffled(self, rng: np.random.Generator) -> np.ndarray:
        """Over all shards, so that every batch draws on many references."""
        order = rng.permutation(len(self))
        if not self.in_row_groups:
            return order
        # Publishing has mixed the references, so it is enough to shuffle the groups.
        shards = self.labels["shard"].combine_chunks().dictionary_encode().indices.to_numpy()
        groups = shards.astype(np.int64) << 32 | self.labels["offset"].to_numpy() // ROW_GROUP
        _, numbers = np.unique(groups, return_inverse=True)
        return order[np.argsort(rng.permutation(numbers.max() + 1)[numbers][order], kind="stable")]

    def sample(self, count: int | None, seed: int) -> "Split":
        if count is None or count >= len(self):
            return self
        kept = np.random.default_rng(seed_for(seed, "sample")).choice(
            len(self), count, replace=False
        )
        return replace(self, labels=self.labels.take(np.sort(kept)))

    def share_of_references(self, fraction: float, seed: int) -> "Split":
        """A smaller share is always part of a larger one."""
        if fraction == 1:
            return self
        references = self.labels["reference"].unique().to_pylist()
        references.sort(key=lambda reference: seed_for(seed, reference, "fraction"))
        kept = references[: max(round(fraction * len(references)), 1)]
        return replace(self, labels=self.labels.filter(pc.field("reference").isin(kept)))


@dataclass(frozen=True)
class Splits:
    train: Split
    validation: Split
    test: Split


class Source(Protocol):
    """Small enough to send to the workers, which open it for themselves."""

    @property
    def location(self) -> Location: ...

    def identity(self) -> dict[str, Any]:
        """Changes whenever the data does, but not when it moves."""

    def split(self, name: str) -> Split: ...


class DatasetSource:
    def __init__(self, location: Location) -> None:
        self.location, self._dataset = location, Dataset(location)

    def identity(self) -> dict[str, Any]:
        manifest = self._dataset.manifest
        return {
            "revision": manifest.revision,
            "recipe": manifest.recipe.name,
            "references": len(manifest.references),
            "images": manifest.images,
            "labels": "SQB, computed from full-reference metrics",
        }

    def split(self, name: str) -> Split:
        columns = ["reference", "distortions", "levels", "sqb", "checksum", *PLACE_COLUMNS]
        publication = self._dataset.manifest.publication
        in_row_groups = publication is not None and publication.format == "parquet"
        return Split(self._dataset.labels(name, columns), self._dataset, in_row_groups)


def open_source(where: str) -> Source:
    return DatasetSource(Location.of(where))


def open_splits(source: Source, settings: Settings) -> Splits:
    splits = Splits(
        source.split("train").share_of_references(settings.fraction, settings.seed),
        source.split("validation").sample(settings.validation_images, settings.seed),
        source.split("test").sample(settings.test_images, settings.seed),
    )
    for name in ("train", "validation"):
        if len(split := getattr(splits, name)) < 2:
            raise FactoryError(
                f"{source.location}: the {name} split has {len(split)} images; training needs "
                "at least two there, and so a dataset of three references or more"
            )
    return splits
