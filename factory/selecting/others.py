"""Finds the files that lie around the images: annotations, and whatever else is there."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from factory.basics.errors import AccessDenied
from factory.collection import kinds
from factory.collection.files import FileSource, other_files
from factory.collection.paths import NamedPath
from factory.selecting.annotations import coco
from factory.storage import Location, prefetched


class OtherFiles(NamedTuple):
    """A batch of one folder's files that are neither images nor their sidecars."""

    source: FileSource
    name: str  # of the folder's copy


def check_sizes(source: FileSource) -> None:
    for file in source.files:
        coco.check_size(source.location(file.address), file.size)


def outside(copies: dict[Location, str], paths: Sequence[NamedPath]) -> list[OtherFiles]:
    """Lists the folders that scoring did not: those of named images, and YOLO's labels.

    `copies` has the name of the copy of each folder that holds images.
    """
    scored = {Location(path.url) for path in paths}
    taken = defaultdict(set)
    for file in (*scored, *(Location(url) for path in paths for url, _ in path.sidecars)):
        taken[file.parent].add(file.name)

    def is_listed(folder: Location) -> bool:
        return folder in scored or (folder != folder.parent and is_listed(folder.parent))

    def batches_in(folder: Location) -> list[OtherFiles]:
        with suppress(AccessDenied):  # a key may be allowed only the files that it names
            entries = [e for e in folder.entries() if not (e.is_folder or kinds.is_hidden(e.name))]
            sources = other_files(folder, [e for e in entries if e.name not in taken[folder]])
            return [OtherFiles(source, wanted[folder]) for source in sources]
        return []

    wanted = {
        folder: name
        for folder, name in (*copies.items(), *_labels_of(copies))
        if not (folder.is_web or is_listed(folder))
    }
    found = [batch for batches in prefetched(batches_in, wanted) for batch in batches]
    for batch in found:
        check_sizes(batch.source)
    return found


def _labels_of(copies: dict[Location, str]) -> Iterator[tuple[Location, str]]:
    """As YOLO does, it looks beside the images if their path has no folder `images`."""
    for folder, name in copies.items():
        above, images, below = f"{folder.url}/".rpartition("/images/")
        if images:
            own_above, images, own_below = f"/{name}/".rpartition("/images/")
            labels = f"{own_above}/labels/{own_below}".strip("/") if images else name
            yield Location(posixpath.join(f"{above}/labels", below).rstrip("/")), labels
