"""The reader's inputs (containers and named paths) and its output (a listing)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from factory.collection.files import FileSource, LooseFile, ends_batch
from factory.collection.kinds import FileKind
from factory.collection.paths import NamedPath
from factory.collection.sources import ImageSource
from factory.storage import Entry, Location

STRETCH = 4000  # roughly how many folder entries or named paths one listing covers

Order = tuple[int | str, ...]  # a sort key: a named path's index, then the names below it


class ListingCursor(NamedTuple):
    """The state needed to continue listing a large folder from its next page."""

    page: str
    entries: Sequence[Entry]  # held back, since the next page may have files with the same stem
    files: Sequence[LooseFile]  # the batch that is still being filled


class Container(NamedTuple):
    """A folder, a zip or a shard."""

    order: Order
    location: Location
    shown: str
    kind: FileKind
    version: str = ""
    found_in: Location | None = None  # the named folder that it lies in; None if it was named
    rendered: ImageSource | None = None  # for a part of a dataset that stores only recipes
    cursor: ListingCursor | None = None

    def __str__(self) -> str:
        return str(self.location)


class NamedPaths(NamedTuple):
    """A run of consecutive paths from those that the user gave."""

    first_number: int
    paths: Sequence[NamedPath]

    def __str__(self) -> str:
        return f"{Location(self.paths[0].url)}{' and others' if self.paths[1:] else ''}"


@dataclass
class Listing:
    """What the reader found in one container, or in one run of named paths."""

    order: Order = ()
    sources: list[ImageSource] = field(default_factory=list)
    places: list[Container] = field(default_factory=list)  # the containers still to be listed
    others: list[FileSource] = field(default_factory=list)  # if the reader `lists_others`
    rest: Container | None = None  # the remainder of a large folder
    problems: list[str] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)


def chunk_paths(paths: Sequence[NamedPath]) -> list[NamedPaths]:
    """Splits the paths into runs, cut at batch boundaries so that the batches stay the same."""
    found = []
    first = 0
    for end, path in enumerate(paths, 1):
        length = end - first
        is_full = length >= 2 * STRETCH or (length >= STRETCH and ends_batch(path.shown))
        if is_full or end == len(paths):
            found.append(NamedPaths(first, paths[first:end]))
            first = end
    return found
