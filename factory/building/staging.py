"""Copies photographs out of shards that can only be read sequentially.

Each reference is a separate task, and would otherwise read its whole shard again.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from factory.basics.errors import StorageError
from factory.basics.progress import Progress
from factory.building.survey import Photograph
from factory.cluster.pool import Pool
from factory.collection.sources import ImageSource, StoredImage
from factory.collection.walking import read_each
from factory.dataset import layout
from factory.storage import Location, prefetched


@contextmanager
def staged(
    pool: Pool, photographs: list[Photograph], root: Location, progress: Progress
) -> Iterator[list[Photograph]]:
    """Yields the photographs, with slow ones replaced by copies. A failure deletes those."""
    folder = root / layout.STAGED
    by_source: dict[ImageSource, dict[str, StoredImage]] = defaultdict(dict)
    for location, reference in photographs:
        if isinstance(location, StoredImage) and not location.source.has_random_access:
            by_source[location.source][reference.id] = location
    if not by_source:
        yield photographs
        return
    try:
        copied: set[str] = set()
        with progress.stage("Unpacking", len(by_source), "shards") as advance:
            for images, outcome in pool.map(partial(_copy, folder), by_source.values(), _shard):
                if outcome is None:  # if copying failed, rendering will report the cause
                    copied.update(images)
                advance(1)
        yield [
            Photograph(folder / reference.id if reference.id in copied else location, reference)
            for location, reference in photographs
        ]
    except BaseException:
        with suppress(StorageError):  # the first error matters more, and should not wait long
            folder.check_reachable()
            clear(root)
        raise


def clear(root: Location) -> None:
    """Deletes the copies, also those that a killed build has left."""
    folder = root / layout.STAGED
    list(prefetched(Location.remove, [folder / entry.name for entry in folder.entries()]))
    if folder.is_local:
        with suppress(OSError):
            Path(folder.url).rmdir()


def _shard(images: dict[str, StoredImage]) -> str:
    return next(iter(images.values())).source.shown


def _copy(folder: Location, images: dict[str, StoredImage]) -> None:
    names = sorted(images, key=lambda name: images[name].position)
    for name, file in zip(names, read_each([images[name] for name in names]), strict=True):
        (folder / name).write(file.read())
