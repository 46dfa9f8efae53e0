"""The interface of a publication's destination, and its implementation for a folder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, Protocol

from factory.basics.progress import Progress
from factory.cluster import preflight
from factory.dataset import layout
from factory.dataset.manifest import FileRecord, Manifest
from factory.storage import Location
from factory.storage.documents import Versioned, serialise
from factory.storage.lease import Lease, check_unused, exclusive

REQUEST = f"{layout.STATE}/publication.json"


class ShardRecord(Versioned):
    """The contents of a marker file, which shows that a shard is done until the manifest exists."""

    file: FileRecord
    places: list[tuple[int, int]]  # each image's offset and size
    positions: list[int] | None = None  # of a Parquet shard's images; absent before 0.2.0


Fill = Callable[[IO[bytes]], ShardRecord]


def marker_path(shard: str) -> str:
    return f"{layout.STATE}/{shard.rpartition('/')[2]}.json"


class Destination(Protocol):
    @property
    def staging(self) -> Location:
        """Where the driver writes its own files: the request, the index and the manifest."""

    @property
    def put_shard(self) -> Callable[[str, Fill], tuple[ShardRecord, Any]]:
        """The function that writes a shard on a worker. It also returns `record`'s receipt."""

    def begin(self, source: Location, progress: Progress) -> None:
        """Checks that the nodes can read `source` and write here. Ray must be connected."""

    def record(self, receipt: Any) -> None: ...

    def finish(self, manifest: Manifest) -> None: ...


@dataclass(frozen=True)
class FolderDestination:
    root: Location
    lease: Lease

    @property
    def staging(self) -> Location:
        return self.root

    def put_shard(self, path: str, fill: Fill) -> tuple[ShardRecord, None]:
        self.lease.check()
        with (self.root / path).writing() as stream:
            written = fill(stream)
        (self.root / marker_path(path)).write(serialise(written))
        return written, None

    def begin(self, source: Location, progress: Progress) -> None:
        preflight.check_nodes(source, progress, self.lease)

    def record(self, receipt: None) -> None:
        pass

    def finish(self, manifest: Manifest) -> None:
        for path in [*map(marker_path, manifest.files), REQUEST]:
            (self.root / path).remove()


@contextmanager
def folder_at(root: Location, is_new: bool, progress: Progress) -> Iterator[FolderDestination]:
    """Yields a folder as a destination, and holds its lease until the block ends."""
    if is_new:
        check_unused(root, "a publication")
    with exclusive(root, progress) as lease:
        yield FolderDestination(root, lease)
