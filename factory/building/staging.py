"""Copies photographs out of shards that can only be read sequentially.

Each reference is a separate task, and would otherwise read its whole shard again.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from factory.basics.progress import Progress
from factory.building.survey import Photograph
from factory.cluster.pool import ActorPool
from factory.collection.sources import ImageSource, StoredImage
from factory.collection.walking import read_each
from factory.dataset import layout
from factory.storage import Location, prefetched


@contextmanager
def staged(
    pool: ActorPool, photographs: list[Photograph], root: Location, progress: Progress
) -> Iterator[list[Photograph]]:
    """Yields the photographs, with slow ones replaced by copies that are deleted afterwards."""
    folder = root / layout.STAGED
    by_source: dict[ImageSource, dict[str, StoredImage]] = defaultdict(dict)
    for location, reference in photographs:
        if isinstance(location, StoredImage) and not location.source.has_random_access:
            by_source[location.source][reference.id] = location
    if not by_source:
        yield photographs
        return
    copied: set[str] = set()
    with progress.stage("Unpacking", len(by_source), "shards") as advance:
        for images, outcome in pool.map(partial(_copy, folder), by_source.values()):
            if outcome is None:  # if copying failed, rendering will report the cause
                copied.update(images)
            advance(1)
    yield [
        Photograph(folder / reference.id if reference.id in copied else location, reference)
        for location, reference in photographs
    ]
    list(prefetched(Location.remove, [folder / entry.name for entry in folder.entries()]))


def _copy(folder: Location, images: dict[str, StoredImage]) -> None:
    names = sorted(images, key=lambda name: images[name].position)
    for name, file in zip(names, read_each([images[name] for name in names]), strict=True):
        (folder / name).write(file.read())
