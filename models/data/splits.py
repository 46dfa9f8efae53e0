"""Training data as numbered images with labels. Only the labels are held in memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.basics.errors import BadImage, FactoryError
from factory.basics.seeds import seed_for
from factory.dataset.manifest import SPLITS
from factory.dataset.reader import Dataset
from factory.dataset.splits import split_group
from factory.dataset.stores import PLACE_COLUMNS, ROW_GROUP, Row
from factory.images.pixels import Pixels, Window, check_same_size
from factory.storage import Location
from models.data.derived import Derived
from models.settings import Settings

PIXELS = "pixels"  # the derived arrays that stand in for the stored images

Prepared = TypeVar("Prepared")
ChooseWindow = Callable[[int, int], Window]  # from an image's height and width
DerivedBySplit = Mapping[str, Mapping[str, Derived]]


class Images(Protocol):
    def image(self, label: Row) -> Pixels: ...

    def part(self, label: Row, choose: ChooseWindow) -> Pixels:
        """With no more decoding than it takes, and so perhaps with no check."""

    def reference(self, reference: str) -> Pixels: ...

    def name(self, label: Row) -> str:
        """For messages."""


@dataclass(frozen=True)
class Split:
    """`labels` has `reference`, `distortions`, `sqb` (0 to 100), and what `images` needs."""

    labels: pa.Table
    images: Images
    in_row_groups: bool = False  # published Parquet, where neighbours are read together
    groups: Mapping[str, str] = field(default_factory=dict)  # of references that belong together
    derived: Mapping[str, Derived] = field(default_factory=dict)
    was_read_whole: bool = False  # which checked each image

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def quality(self) -> np.ndarray:
        return self.labels["sqb"].to_numpy()

    @property
    def chains(self) -> list[str]:
        return pc.binary_join(self.labels["distortions"], "+").to_pylist()

    def scores(self, metrics: Sequence[str]) -> np.ndarray:
        """(images, metrics), from the labels or as `Workshop.score_with` computed them."""
        return np.column_stack(
            [
                list(self.derived[m].rows()) if m in self.derived else self.labels[m].to_numpy()
                for m in metrics
            ]
        )

    def row(self, index: int) -> Row:
        return self.labels.slice(index, 1).to_pylist()[0]

    def image(self, index: int) -> Pixels:
        if PIXELS in self.derived:
            return self.derived[PIXELS].row(index)
        return self.images.image(self.row(index))

    def part(self, index: int, choose: ChooseWindow) -> Pixels:
        if self.was_read_whole and PIXELS not in self.derived:
            return self.images.part(self.row(index), choose)
        image = self.image(index)
        return image[choose(*image.shape[:2])]

    def reference(self, index: int) -> Pixels:
        return self.images.reference(self.row(index)["reference"])

    def pair(self, index: int) -> tuple[Pixels, Pixels]:
        reference = self.reference(index)
        return self._image_like(reference, index), reference

    def with_references(
        self, prepare: Callable[[Pixels], Prepared]
    ) -> Iterator[tuple[Pixels, Prepared]]:
        """Each image with its prepared reference, which neighbours share."""
        current = None
        for index, name in enumerate(self.labels["reference"].to_pylist()):
            if name != current:
                current, reference = name, self.reference(index)
                try:
                    prepared = prepare(reference)
                except BadImage as error:
                    raise BadImage(f"{self.images.name(self.row(index))}: {error}") from None
            yield self._image_like(reference, index), prepared

    def _image_like(self, reference: Pixels, index: int) -> Pixels:
        image = self.image(index)
        try:
            check_same_size(reference, image)
        except BadImage as error:
            raise BadImage(f"{self.images.name(self.row(index))}: {error}") from None
        return image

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
        return replace(self, labels=self.labels.take(self.some(count, seed)), derived={})

    def some(self, count: int | None, seed: int) -> np.ndarray:
        """A fixed sample of its indices, in order."""
        if count is None or count >= len(self):
            return np.arange(len(self))
        rng = np.random.default_rng(seed_for(seed, "sample"))
        return np.sort(rng.choice(len(self), count, replace=False))

    def share_of_references(self, fraction: float, seed: int) -> "Split":
        """A smaller share is always part of a larger one."""
        if fraction == 1:
            return self
        group = {r: self.groups.get(r, r) for r in self.labels["reference"].unique().to_pylist()}
        order = sorted(set(group.values()), key=lambda name: seed_for(seed, name, "fraction"))
        chosen = set(order[: max(round(fraction * len(order)), 1)])
        kept = [reference for reference in group if group[reference] in chosen]
        return replace(
            self, labels=self.labels.filter(pc.field("reference").isin(kept)), derived={}
        )


@dataclass(frozen=True)
class Splits:
    train: Split
    validation: Split
    test: Split

    @property
    def derived(self) -> DerivedBySplit:
        return {name: getattr(self, name).derived for name in SPLITS}

    def with_derived(self, more: DerivedBySplit) -> "Splits":
        return Splits(
            *(
                replace(getattr(self, name), derived={**own, **more.get(name, {})})
                for name, own in self.derived.items()
            )
        )


class Source(Protocol):
    """Small enough to send to the workers, which open it for themselves."""

    @property
    def location(self) -> Location: ...

    @property
    def is_local(self) -> bool:
        """Whether its images are."""

    @property
    def has_references(self) -> bool: ...

    def identity(self) -> dict[str, Any]:
        """Changes whenever the data does, but not when it moves."""

    def split(self, name: str) -> Split: ...


class DatasetSource:
    def __init__(self, location: Location) -> None:
        self.location, self._dataset = location, Dataset(location)
        self.is_local = location.is_local
        self.has_references = self._dataset.manifest.publication is None
        self._sizes = {r.id: (r.height, r.width) for r in self._dataset.manifest.references}

    def identity(self) -> dict[str, Any]:
        manifest = self._dataset.manifest
        return {
            "revision": manifest.revision,
            "recipe": manifest.recipe.name,
            "references": len(manifest.references),
            "images": manifest.images,
            "labels": f"{manifest.label_scale.name}, computed from full-reference metrics",
        }

    def split(self, name: str) -> Split:
        manifest = self._dataset.manifest
        columns = ["reference", "distortions", "levels", "parameters", "sqb", "checksum"]
        columns += PLACE_COLUMNS
        return Split(
            self._dataset.labels(name, [*columns, *manifest.metrics]),
            self,
            in_row_groups=bool(manifest.publication and manifest.publication.format == "parquet"),
            groups={r.id: split_group(r, manifest.recipe.splits) for r in manifest.references},
        )

    def image(self, label: Row) -> Pixels:
        return self._dataset.image(label)

    def part(self, label: Row, choose: ChooseWindow) -> Pixels:
        return self._dataset.store.window(label, choose(*self._sizes[label["reference"]]))

    def reference(self, reference: str) -> Pixels:
        return self._dataset.reference(reference)

    def name(self, label: Row) -> str:
        return f"{self.location}: an image of the reference {label['reference']}"


def require_references(source: Source, purpose: str) -> None:
    if not source.has_references:
        raise FactoryError(f"{source.location}: lacks the reference images needed {purpose}")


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
