"""Goes through a whole collection in one process."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from factory.basics.errors import FactoryError, UsageError
from factory.collection.containers import Container, Listing, NamedPaths
from factory.collection.files import FileSource
from factory.collection.paths import NamedPath, expand
from factory.collection.reader import CollectionReader
from factory.collection.sources import (
    ImageEntry,
    ImageSource,
    PassedOver,
    Problem,
    ReadOptions,
    StoredImage,
    scan_reporting_damage,
)
from factory.images import EncodedImage, load
from factory.images.pixels import Pixels
from factory.storage import Location, prefetched, redact

_AHEAD = 8  # how many named paths are listed ahead


class FoundImage(NamedTuple):
    """An image found by `walk`. It may hold its bytes in memory; `stored` drops them."""

    shown: str  # no other image of the collection has this name
    source: ImageSource
    sample: ImageEntry

    def __str__(self) -> str:
        return self.shown

    @property
    def name(self) -> str:
        return self.shown.rpartition("/")[2]

    def read(self) -> bytes:
        return self.sample.read()

    def stored(self) -> StoredImage:
        """Returns a handle that holds no bytes, and can read the image again later."""
        source = self.source
        if isinstance(source, FileSource):
            source = source.of_one(self.sample.name)
        return StoredImage(source, self.sample.name, self.sample.place, self.shown)


ImageOrError = FoundImage | PassedOver | FactoryError


def walk(
    paths: Sequence[str], read_options: ReadOptions | None = None, from_list: str | None = None
) -> Iterator[ImageOrError]:
    """Yields a collection's images in order, and an error for each named path that has none."""
    try:
        named, problems = expand(paths, from_list)
    except UsageError:
        raise
    except FactoryError as error:
        if len(paths) + bool(from_list) == 1:
            yield error
            return
        for one in paths:  # so that unreachable storage fails only its own paths
            yield from walk([one], read_options)
        yield from walk([], read_options, from_list) if from_list else ()
        return
    yield from map(FactoryError, problems)
    yield from walk_named(
        CollectionReader(read_options or ReadOptions(takes_all=True), needs_versions=False), named
    )


def walk_named(
    reader: CollectionReader,
    named: Sequence[NamedPath],
    is_wanted: Callable[[ImageSource], bool] = lambda _: True,
) -> Iterator[ImageOrError]:
    """Like `walk`, for expanded paths. Only sources that pass `is_wanted` are scanned."""
    seen: set[Location] = set()

    def list_contents(path: NamedPath) -> tuple[NamedPath, Listing | FactoryError]:
        return path, _look(reader, NamedPaths(0, [path]))

    count = 0
    for path, listing in prefetched(list_contents, named, _AHEAD):
        before = count
        is_repeat = Location(path.url) in seen
        for found in _below(reader, listing, seen, is_wanted):
            count += not isinstance(found, PassedOver)
            yield found
        if count == before and not (path.is_match or is_repeat):
            count += 1
            yield FactoryError(f"{path.shown}: holds no images")
    if named and not count:
        yield FactoryError(f"{named[0].shown}: holds no images, and nor does any other match")


def counting_passed_over(
    found: Iterable[ImageOrError], counts: Counter[str]
) -> Iterator[FoundImage | FactoryError]:
    """Yields the images and errors, and tallies the skipped items in `counts`."""
    for each in found:
        if isinstance(each, PassedOver):
            counts[each.kind] += 1
        else:
            yield each


def find_all(where: str) -> Iterator[tuple[str, EncodedImage | FactoryError]]:
    """Yields each image's name with a handle that can be read later, or with an error."""
    for found in walk([where]):
        if isinstance(found, FactoryError):
            yield redact(where), found
        elif isinstance(found, FoundImage):
            yield found.shown, found.stored()


def load_all(where: str) -> Iterator[tuple[str, Pixels | FactoryError]]:
    """Yields each image's name with its decoded pixels, or with an error."""
    for found in walk([where]):
        if isinstance(found, FactoryError):
            yield redact(where), found
        elif isinstance(found, FoundImage):
            try:
                yield found.shown, load(found)
            except FactoryError as error:
                yield found.shown, error


def read_each(stored: Sequence[StoredImage]) -> Iterator[EncodedImage]:
    """Yields readable images in one pass over their shard. `stored` must be in shard order."""
    source = stored[0].source
    if source.has_random_access:
        yield from stored
        return
    samples = (item for item in source.scan() if isinstance(item, ImageEntry))
    for image in stored:
        sample = next((each for each in samples if each.place == image.place), None)
        if sample is None:
            raise FactoryError(f"{image}: has gone since it was listed")
        yield FoundImage(image.shown, source, sample)


def _look(reader: CollectionReader, place: Container | NamedPaths) -> Listing | FactoryError:
    try:
        return reader.list_contents(place)
    except UsageError:
        raise
    except FactoryError as error:
        return error


def _below(
    reader: CollectionReader,
    listing: Listing | FactoryError,
    seen: set[Location],
    is_wanted: Callable[[ImageSource], bool],
) -> Iterator[ImageOrError]:
    """Walks a listing recursively: a folder's own files first, then its shards and subfolders."""
    places = []
    while isinstance(listing, Listing):
        yield from map(FactoryError, listing.problems)
        yield from map(PassedOver, listing.passed_over.elements())
        for source in filter(is_wanted, listing.sources):
            yield from _images_of(source)
        places += listing.places
        if not listing.rest:
            break
        listing = _look(reader, listing.rest)
    else:
        yield listing
    for place in places:
        if place.location not in seen:
            seen.add(place.location)
            yield from _below(reader, _look(reader, place), seen, is_wanted)


def _images_of(source: ImageSource) -> Iterator[ImageOrError]:
    try:
        for item in scan_reporting_damage(source):
            if isinstance(item, ImageEntry):
                yield FoundImage(source.shown + item.label, source, item)
            else:
                yield FactoryError(item.message) if isinstance(item, Problem) else item
    except UsageError:
        raise
    except FactoryError as error:
        yield error
