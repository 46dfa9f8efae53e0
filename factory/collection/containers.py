"""What the reader looks at, and what it finds there."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from factory.collection.files import LooseFile, ends_batch
from factory.collection.kinds import FileKind
from factory.collection.paths import NamedPath
from factory.collection.sources import ImageSource
from factory.storage import Entry, Location

STRETCH = 4000  # entries of a folder, or named paths, that one look takes in

Order = tuple[int | str, ...]  # the number of a named path, and the names below it


class ListingCursor(NamedTuple):
    """Where the listing of a long folder goes on."""

    page: str
    entries: Sequence[Entry]  # held back, since the next page may have more of their sample
    files: Sequence[LooseFile]  # the start of a batch


class Container(NamedTuple):
    """A folder, a zip or a shard."""

    order: Order
    location: Location
    shown: str
    kind: FileKind
    version: str = ""
    found_in: Location | None = None  # the named folder that it lies in; None if it was named
    rendered: ImageSource | None = None  # for a part of a dataset that stores only recipes
    bookmark: ListingCursor | None = None


class NamedPaths(NamedTuple):
    """A stretch of the paths that the user gave."""

    first_number: int
    paths: Sequence[NamedPath]


@dataclass
class Listing:
    order: Order = ()
    sources: list[ImageSource] = field(default_factory=list)
    places: list[Container] = field(default_factory=list)  # below this one
    rest: Container | None = None  # of a long folder
    problems: list[str] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)


def stretches(paths: Sequence[NamedPath]) -> list[NamedPaths]:
    """They end where a batch of files would, so that the batches do not depend on them."""
    found = []
    first = 0
    for end, path in enumerate(paths, 1):
        length = end - first
        is_full = length >= 2 * STRETCH or (length >= STRETCH and ends_batch(path.shown))
        if is_full or end == len(paths):
            found.append(NamedPaths(first, paths[first:end]))
            first = end
    return found
