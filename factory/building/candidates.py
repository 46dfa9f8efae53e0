"""Lists the images that may become references, with the collection's reader, on the cluster."""

import os
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from factory.basics.text import storable
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.collection.containers import Container, NamedPaths, chunk_paths
from factory.collection.files import FileSource
from factory.collection.paths import NamedPath, relative_names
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
from factory.dataset.manifest import Skipped
from factory.storage import Location

_MOST_PASSES = 8  # over a shard that can only be read sequentially
_LEAST_A_PASS = 16  # the fewest images that justify another pass


class Candidate(NamedTuple):
    """An image file that has been listed, but not yet decoded and checked."""

    name: str  # below the folder or archive that the user named
    version: str
    image: StoredImage

    @property
    def may_be_at_fault(self) -> bool:
        """Whether a read error can be blamed on this image alone, so that it may be skipped.

        A locked local file or a broken link can be. On a server, the credentials may be wrong.
        """
        source = self.image.source
        if not isinstance(source, FileSource):
            return True
        location = source.location(source.addresses.get(self.image.key, self.image.key))
        return location.is_local and os.path.lexists(location.url)


@dataclass
class Inventory:
    """The result of a listing: candidates, errors, and counts of ignored files by kind."""

    candidates: list[Candidate] = field(default_factory=list)
    problems: list[Skipped] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)


def find_candidates(pool: Pool, paths: list[NamedPath], left_out: Sequence[Location]) -> Inventory:
    reader = CollectionReader(ReadOptions(takes_all=True), tuple(left_out), wants_references=True)
    names = relative_names(paths)
    if names == [""] and paths[0].is_match:
        names = [Location(paths[0].url).name]
    renamed = [path._replace(shown=storable(name)) for path, name in zip(paths, names, strict=True)]
    queue: deque[Container | NamedPaths] = deque(chunk_paths(renamed))
    whole = Inventory()
    for listed, outcome in pool.work_through(partial(_list, reader), queue):
        if isinstance(outcome, Failure):
            raise outcome.as_error(str(listed))
        inventory, places = outcome
        queue += places
        whole.candidates += inventory.candidates
        whole.problems += inventory.problems
        whole.passed_over += inventory.passed_over
    return whole


def group_into_tasks(candidates: Sequence[Candidate], workers: int) -> list[list[Candidate]]:
    """Groups candidates into tasks: one each, or a few tasks per sequential-only shard."""
    shares = []
    by_source: dict[ImageSource, list[Candidate]] = defaultdict(list)
    for candidate in candidates:
        if candidate.image.source.has_random_access:
            shares.append([candidate])
        else:
            by_source[candidate.image.source].append(candidate)
    for own in by_source.values():
        passes = max(min(_MOST_PASSES, workers // len(by_source), len(own) // _LEAST_A_PASS), 1)
        shares += [own[first::passes] for first in range(passes)]
    return shares


def _list(
    reader: CollectionReader, place: Container | NamedPaths
) -> tuple[Inventory, list[Container]]:
    listing = reader.list_contents(place)
    inventory = Inventory(passed_over=listing.passed_over)
    problems = listing.problems
    for source in listing.sources:
        for item in scan_reporting_damage(source):
            if isinstance(item, Problem):
                problems.append(item.message)
            elif isinstance(item, PassedOver):
                inventory.passed_over[item.kind] += 1
            else:
                inventory.candidates.append(_candidate(place, source, item))
    for message in problems:
        name, _, cause = storable(message).partition(": ")
        inventory.problems.append(Skipped(source=name, cause=cause))
    return inventory, listing.places + ([listing.rest] if listing.rest else [])


def _candidate(place: Container | NamedPaths, source: ImageSource, sample: ImageEntry) -> Candidate:
    name = source.shown + sample.label
    if isinstance(source, FileSource):
        shown = str(source.location(source.addresses.get(sample.name, sample.name)))
        image = StoredImage(source.of_one(sample.name), sample.name, 0, shown)
        return Candidate(name, sample.version, image)
    assert isinstance(place, Container)  # named paths give only loose files
    image = StoredImage(source, sample.name, sample.place, f"{place.location}{sample.label}")
    version = place.version and place.version + sample.version
    return Candidate(name if source.shown else name.removeprefix("/"), version, image)
