"""Packs a dataset's references into a few tar shards for each split, since many files are slow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, NamedTuple

from factory.basics.errors import FactoryError
from factory.dataset import layout
from factory.dataset.manifest import ByteRange, FileRecord, Manifest, Reference
from factory.dataset.shards import ShardWriter
from factory.publishing.destinations import Fill, ShardRecord, marker_path
from factory.storage import Digest, Location, prefetched
from factory.storage.documents import read_document

_OVERHEAD = 4096  # the most bytes that a reference's fields and headers take


class ReferenceShard(NamedTuple):
    path: str
    references: Sequence[tuple[Reference, FileRecord]]

    def __str__(self) -> str:
        return self.path

    def places(self, written: ShardRecord) -> dict[str, ByteRange]:
        return {
            reference.id: ByteRange(shard=self.path, offset=offset, size=size)
            for (reference, _), (offset, size) in zip(self.references, written.places, strict=True)
        }


def plan_shards(manifest: Manifest, split: str, shard_size: int) -> list[ReferenceShard]:
    wanted = set(manifest.splits[split])
    groups: list[list[tuple[Reference, FileRecord]]] = []
    room = 0
    for reference in (each for each in manifest.references if each.id in wanted):
        file = manifest.files[layout.reference_path(reference.id)]
        if file.size + _OVERHEAD > room:
            groups.append([])
            room = shard_size
        groups[-1].append((reference, file))
        room -= file.size + _OVERHEAD
    start = f"{layout.REFERENCES}/{split}-references"
    return [
        ReferenceShard(f"{start}-{number:05}-of-{len(groups):05}.tar", group)
        for number, group in enumerate(groups)
    ]


@dataclass(frozen=True)
class WriteReferences:
    """The worker's task: writes one shard, unless its marker shows that it is done."""

    source: Location
    root: Location
    put: Callable[[str, Fill], tuple[ShardRecord, Any]]

    def __call__(self, shard: ReferenceShard) -> tuple[ShardRecord, Any]:
        if written := read_document(ShardRecord, self.root / marker_path(shard.path)):
            return written, None
        return self.put(shard.path, partial(self._fill, shard))

    def _fill(self, shard: ReferenceShard, stream: IO[bytes]) -> ShardRecord:
        writer = ShardWriter(stream)
        places = []
        for reference, content in prefetched(self._read, shard.references):
            fields = {"reference": reference.id, "source": reference.source}
            places.append((writer.add(reference.id, "png", content, fields), len(content)))
        return ShardRecord(file=FileRecord.of(writer.finish()), places=places)

    def _read(self, listed: tuple[Reference, FileRecord]) -> tuple[Reference, bytes]:
        reference, expected = listed
        file = self.source / layout.reference_path(reference.id)
        content = file.read()
        if FileRecord.of(Digest.of(content)) != expected:
            raise FactoryError(f"{file}: is damaged; `build --repair` makes it again")
        return reference, content
