"""The sources of training data, and the subset of it that a run uses."""

from collections.abc import Sequence
from typing import Any, Protocol

import pyarrow as pa

from factory.basics.errors import FactoryError
from factory.dataset.reader import DatasetReader
from factory.dataset.splits import split_group
from factory.dataset.stores import Row
from factory.images.pixels import Pixels
from factory.storage import Location

from .splits import ChooseWindow, DataSplits, Split


class SubsetSettings(Protocol):
    """The settings that decide which subset of the data a run uses."""

    @property
    def fraction(self) -> float: ...

    @property
    def training_images(self) -> int | None: ...

    @property
    def validation_images(self) -> int | None: ...

    @property
    def test_images(self) -> int | None: ...

    @property
    def seed(self) -> int: ...


class TrainingData(Protocol):
    """A source of labelled images. Workers get the labels from its splits, not from the source."""

    @property
    def location(self) -> Location: ...

    @property
    def is_local(self) -> bool:
        """Whether its images are on a local file system."""

    @property
    def has_references(self) -> bool: ...

    def identity(self) -> dict[str, Any]:
        """A fingerprint that changes whenever the data does, but not when the data is moved."""

    def split(self, name: str) -> Split: ...


class FactoryData:
    """A dataset that `build` wrote, as training data."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._dataset = DatasetReader(location)
        self.manifest = self._dataset.manifest
        self.is_local = location.is_local
        self.has_references = self.manifest.has_references
        self._sizes = {r.id: (r.height, r.width) for r in self.manifest.references}

    def identity(self) -> dict[str, Any]:
        manifest = self.manifest
        model = manifest.label_scale.reference_model
        scaled = (
            f", times each reference's score by a model `{model.architecture}`" if model else ""
        )
        return {
            "revision": manifest.revision,
            "recipe": manifest.recipe.name,
            "references": len(manifest.references),
            "images": manifest.images,
            "labels": f"{manifest.label_scale.name}, computed from full-reference metrics{scaled}",
        }

    def split(self, name: str) -> Split:
        shares = self.manifest.recipe.splits
        groups = {r.id: split_group(r, shares) for r in self.manifest.references}
        return Split(self.labels(name), self, groups)

    def labels(self, split: str | None) -> pa.Table:
        return self._dataset.placed_labels(split, ["parameters", "sqb", *self.manifest.metrics])

    def fetch(self, labels: Sequence[Row]) -> list[Row]:
        return self._dataset.store.fetch(labels)

    def image(self, label: Row) -> Pixels:
        return self._dataset.image(label)

    def part(self, label: Row, choose: ChooseWindow) -> Pixels:
        return self._dataset.store.window(label, choose(*self._sizes[label["reference"]]))

    def reference(self, reference: str) -> Pixels:
        return self._dataset.reference(reference)

    def name(self, label: Row) -> str:
        return f"{self.location}: an image of the reference {label['reference']}"


def require_references(source: TrainingData, purpose: str) -> None:
    if not source.has_references:
        raise FactoryError(f"{source.location}: lacks the reference images needed {purpose}")


def open_training_data(where: str) -> FactoryData:
    return FactoryData(Location.of(where))


def open_splits(
    source: TrainingData, selection: SubsetSettings, needs_validation: bool = True
) -> DataSplits:
    """Opens the three splits, each reduced to the subset that `selection` asks for."""
    train = source.split("train").share_of_references(selection.fraction, selection.seed)
    splits = DataSplits(
        train.sample_by_reference(selection.training_images, selection.seed),
        source.split("validation").sample(selection.validation_images, selection.seed),
        source.split("test").sample(selection.test_images, selection.seed),
    )
    for name in ("train", "validation") if needs_validation else ("train",):
        split = getattr(splits, name)
        if len(split) < 2:
            raise FactoryError(
                f"{source.location}: the {name} split has {len(split)} images; training needs "
                "at least two there, and so a dataset of three references or more"
            )
    return splits
