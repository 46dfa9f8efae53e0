"""Training data as numbered images with labels. Only the labels are held in memory."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.basics.errors import BadImage
from factory.basics.seeds import seed_for
from factory.dataset.manifest import SPLITS
from factory.dataset.shuffling import Shuffler
from factory.dataset.stores import Row
from factory.images.pixels import Pixels, Window, check_same_size

from .cached_arrays import CachedArrays

PIXELS = "pixels"  # the name of the cached arrays that hold decoded images
MEMBER = "_member"  # the column that numbers each row's dataset; no metric can have this name
# From this many images up, a sample of runs is as representative as a sample of single images.
_LARGE_SAMPLE = 4096
_IMAGES_A_REFERENCE = 8

Prepared = TypeVar("Prepared")
ChooseWindow = Callable[[int, int], Window]  # from an image's height and width
CachedBySplit = Mapping[str, Mapping[str, CachedArrays]]


class Rows(NamedTuple):
    """Some rows of a split's labels, and their indices in the split."""

    labels: pa.Table
    numbers: np.ndarray


class Images(Protocol):
    """Loads the image that a row of labels describes."""

    def fetch(self, labels: Sequence[Row]) -> list[Row]:
        """Returns the same rows, with their images' bytes added if a bulk read is faster."""

    def image(self, label: Row) -> Pixels: ...

    def part(self, label: Row, choose: ChooseWindow) -> Pixels:
        """Reads a window of the image, decoding as little as it can. It may skip the checksum."""

    def reference(self, reference: str) -> Pixels: ...

    def name(self, label: Row) -> str:
        """The image's name, for error messages."""


@dataclass(frozen=True)
class Split:
    """The training, validation or test images, with their labels and cached features.

    `labels` has the columns `reference`, `distortions` and `sqb` (the target, from 0 to 100), and
    any that `images` needs to find an image.
    """

    labels: pa.Table
    images: Images
    groups: Mapping[str, str] = field(default_factory=dict)  # reference → its split group
    cached: Mapping[str, CachedArrays] = field(default_factory=dict)
    was_read_whole: bool = False  # an earlier epoch has read the images whole, which verified them

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def quality(self) -> np.ndarray:
        return self.labels["sqb"].to_numpy()

    @property
    def chains(self) -> list[str]:
        return pc.binary_join(self.labels["distortions"], "+").to_pylist()

    def scores(self, metrics: Sequence[str]) -> np.ndarray:
        """(images, metrics), from the labels or as `FeatureCache.score_with` computed them."""
        return np.column_stack(
            [
                list(self.cached[m].rows()) if m in self.cached else self.labels[m].to_numpy()
                for m in metrics
            ]
        )

    def row(self, index: int) -> Row:
        return self.labels.slice(index, 1).to_pylist()[0]

    def image(self, index: int) -> Pixels:
        if PIXELS in self.cached:
            return self.array(PIXELS, index)
        return self.images.image(self.row(index))

    def part(self, index: int, choose: ChooseWindow) -> Pixels:
        """A window of an image. The whole image is read unless it has already been verified."""
        if self.was_read_whole and PIXELS not in self.cached:
            return self.images.part(self.row(index), choose)
        image = self.image(index)
        return image[choose(*image.shape[:2])]

    def reference(self, index: int) -> Pixels:
        return self.images.reference(self.labels["reference"][index].as_py())

    def pair(self, index: int) -> tuple[Pixels, Pixels]:
        reference = self.reference(index)
        return self._image_like(reference, index), reference

    def with_references(
        self, prepare: Callable[[Pixels], Prepared]
    ) -> Iterator[tuple[Pixels, Prepared]]:
        """Yields each image with `prepare(reference)`, which consecutive images share."""
        current = None
        for index, name in enumerate(self.labels["reference"].to_pylist()):
            if name != current:
                current = name
                reference = self.reference(index)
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

    def array(self, name: str, index: int) -> np.ndarray:
        """The array that was cached for an image under that name."""
        return self.cached[name].take([index])[0]

    def holding(self, name: str | None) -> "Split":
        """Returns the split with the named cached arrays in memory, if they are small enough."""
        if name is None or not len(self) or not self.cached[name].is_small:
            return self
        return replace(self, cached={**self.cached, name: self.cached[name].held()})

    def rows(self, numbers: np.ndarray) -> Rows:
        return Rows(self.labels.take(numbers), numbers)

    def without_labels(self) -> "Split":
        """A copy that is small enough to send to a reader. Each task then brings its `Rows`."""
        return replace(self, labels=self.labels.schema.empty_table())

    def excerpt(self, rows: Rows) -> "Split":
        """A split of only these rows, whose images are fetched together."""
        return _Excerpt(
            rows.labels, self.images, {}, self.cached, self.was_read_whole, rows.numbers.tolist()
        )

    def sample(self, count: int | None, seed: int) -> "Split":
        if count is None or count >= len(self):
            return self
        return self._with(self.labels.take(self.some(count, seed)))

    def sample_by_reference(self, count: int | None, seed: int) -> "Split":
        """At most `count` images, from so few references that each gives several.

        Those share the work on their reference, and show a network damage apart from content.
        """
        if count is None or count >= len(self):
            return self
        sizes = Counter(self.labels["reference"].to_pylist())
        kept: list[str] = []
        images = 0
        for group in self._shuffled_groups(seed):
            if min(images, len(kept) * _IMAGES_A_REFERENCE) >= count:
                break
            kept += group
            images += sum(sizes[reference] for reference in group)
        labels = self.labels.filter(pc.field("reference").isin(kept))
        # A reference's own row says how good it is, and its copies' targets depend on that.
        is_own = are_references(labels)
        own = np.flatnonzero(is_own)[:count]
        copies = np.flatnonzero(~is_own)
        chosen = copies[_some(len(copies), count - len(own), seed)]
        return self._with(labels.take(np.union1d(own, chosen)))

    def some(self, count: int | None, seed: int) -> np.ndarray:
        """The sorted indices of a random sample of `count` images, or of all if it is None."""
        return _some(len(self), count, seed)

    def sample_runs(self, count: int | None, seed: int) -> np.ndarray:
        """Like `some`, but a large sample is runs of adjacent images, which are quick to read."""
        if count is None or not _LARGE_SAMPLE <= count < len(self):
            return self.some(count, seed)
        shuffler = Shuffler.of(self.labels)
        rng = np.random.default_rng(seed_for(seed, "sample"))
        lengths = shuffler.cut(len(self))
        return np.sort(shuffler.deal(lengths, rng)[:count])

    def share_of_references(self, fraction: float, seed: int) -> "Split":
        """Keeps a fraction of the references. A smaller fraction is a subset of a larger one."""
        if fraction == 1:
            return self
        groups = self._shuffled_groups(seed)
        kept = list(chain(*groups[: max(round(fraction * len(groups)), 1)]))
        return self._with(self.labels.filter(pc.field("reference").isin(kept)))

    def _shuffled_groups(self, seed: int) -> list[list[str]]:
        """The references of each split group."""
        members = defaultdict(list)
        for reference in self.labels["reference"].unique().to_pylist():
            members[self.groups.get(reference, reference)].append(reference)
        order = sorted(members, key=lambda name: seed_for(seed, name, "fraction"))
        return [members[name] for name in order]

    def _with(self, labels: pa.Table) -> "Split":
        # Join Arrow's chunks now, or every call of `rows` would. The cached arrays are dropped,
        # because they are indexed by the old row numbers.
        return replace(self, labels=labels.combine_chunks(), cached={})


def are_references(labels: pa.Table) -> np.ndarray:
    return pc.list_value_length(labels["distortions"]).to_numpy() == 0


def _some(total: int, count: int | None, seed: int) -> np.ndarray:
    if count is None or count >= total:
        return np.arange(total)
    rng = np.random.default_rng(seed_for(seed, "sample"))
    return np.sort(rng.choice(total, count, replace=False))


@dataclass(frozen=True)
class _Excerpt(Split):
    """A few images of a split. When one is first asked for, all are fetched together."""

    numbers: Sequence[int] = ()
    _arrays: dict[str, list[np.ndarray]] = field(default_factory=dict)
    # No `cached_property`: in Python 3.11, all instances would fetch under one lock.
    _fetched: list[Row] = field(default_factory=list)

    def row(self, index: int) -> Row:
        if not self._fetched:
            self._fetched.extend(self.images.fetch(self.labels.to_pylist()))
        return self._fetched[index]

    def array(self, name: str, index: int) -> np.ndarray:
        if name not in self._arrays:
            self._arrays[name] = self.cached[name].take(self.numbers)
        return self._arrays[name][index]


@dataclass(frozen=True)
class DataSplits:
    train: Split
    validation: Split
    test: Split

    @property
    def cached(self) -> CachedBySplit:
        return {name: getattr(self, name).cached for name in SPLITS}

    def with_cached(self, more: CachedBySplit) -> "DataSplits":
        """Returns the splits with more cached arrays attached."""
        return DataSplits(
            *(
                replace(getattr(self, name), cached={**own, **more.get(name, {})})
                for name, own in self.cached.items()
            )
        )
