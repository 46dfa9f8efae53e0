"""Repacks a built dataset into shards by split, shuffled across references, with labels inside."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.basics.differences import describe_changes
from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.basics.seeds import seed_for
from factory.cluster.pool import Pool
from factory.cluster.pools import open_pool
from factory.dataset import layout, tables
from factory.dataset.manifest import SPLITS, ByteRange, FileRecord, Manifest, Publication, Reference
from factory.dataset.reader import DatasetReader
from factory.dataset.stores import PLACE_COLUMNS, POSITION, ImageStore
from factory.publishing.card import write_descriptions
from factory.publishing.destinations import (
    REQUEST,
    Destination,
    Fill,
    ShardRecord,
    folder_at,
    marker_path,
)
from factory.publishing.references import WriteReferences, plan_shards
from factory.publishing.writers import WRITERS, pictures
from factory.storage import Digest, Location
from factory.storage.documents import Versioned, read_document, serialise

_OVERHEAD = 3072  # the most bytes that an image's label and headers take


class _Request(Versioned):
    """The settings that a publication began with, stored so that a resumed run uses the same."""

    publication: Publication
    # False for one begun by an older release, which must keep its shard boundaries.
    sizes_every_jxl: bool = False


class _Shard(NamedTuple):
    path: str
    rows: pa.Table

    def __str__(self) -> str:
        return self.path


def publish(
    dataset: DatasetReader,
    root: Location,
    how: Publication,
    workers: int | None = None,
    progress: Progress = SILENT,
) -> Manifest:
    """Writes the shards, the index, the card and the manifest. A second run resumes."""
    dataset.manifest.require_built(dataset.root)
    root.check_reachable()
    if root.is_hub:
        from factory.publishing import hub  # its client is slow to import

        hub.create_repository(root)
    finished = read_document(Manifest, root / layout.MANIFEST)
    earlier = finished or read_document(_Request, root / REQUEST)
    begun = earlier.publication if earlier else None
    changes = begun and describe_changes(begun.model_dump(), how.model_dump())
    if changes:
        raise FactoryError(f"{root}: holds another publication: {changes}. Use a new folder")
    if finished and begun:
        return finished

    sizes_every_jxl = not isinstance(earlier, _Request) or earlier.sizes_every_jxl
    opened: AbstractContextManager[Destination]
    if root.is_hub:
        opened = hub.repository_at(root, is_new=not begun)
    else:
        opened = folder_at(root, not begun, progress)
    logs = None if root.is_hub else root
    with (
        opened as destination,
        open_pool(workers, progress, job=logs) as pool,
    ):
        destination.begin(dataset.root, progress)
        request = _Request(publication=how, sizes_every_jxl=sizes_every_jxl)
        (destination.staging / REQUEST).write(serialise(request))
        revision = hashlib.sha256(serialise(how)).hexdigest()[:16]
        files: dict[str, FileRecord] = {}
        for split in (split for split in SPLITS if dataset.manifest.splits[split]):
            shards = _plan(dataset, split, request)
            write = _WriteShard(
                dataset.store, root, destination.put_shard, how.format, dataset.root.is_local
            )
            written = {}
            total = sum(len(shard.rows) for shard in shards)
            with progress.stage(f"Publishing {split}", total, "images") as advance:
                for shard, (result, receipt) in pool.map_all(write, shards):
                    destination.record(receipt)
                    written[shard.path] = result
                    advance(len(shard.rows))
            files |= {shard.path: written[shard.path].file for shard in shards}
            index = (_placed(shard, written[shard.path]) for shard in shards)
            path = layout.index_path(split)
            files[path] = FileRecord.of(
                tables.write_table(destination.staging / path, index, revision)
            )
        update = {"revision": revision, "publication": how, "files": files}
        update |= {"skipped": [], "failed": []}
        if how.references:
            references, more = _publish_references(dataset, root, how, destination, pool, progress)
            update |= {"references": references, "files": files | more}
            update["format_version"] = max(dataset.manifest.format_version, 3)
        manifest = write_descriptions(
            destination.staging, dataset.manifest.model_copy(update=update)
        )
        destination.finish(manifest)
    return manifest


def _publish_references(
    dataset: DatasetReader,
    root: Location,
    how: Publication,
    destination: Destination,
    pool: Pool,
    progress: Progress,
) -> tuple[list[Reference], dict[str, FileRecord]]:
    """Returns the references, each with its place, and the shards that hold them."""
    manifest = dataset.manifest
    shards = [shard for split in SPLITS for shard in plan_shards(manifest, split, how.shard_size)]
    write = WriteReferences(dataset.root, root, destination.put_shard)
    places: dict[str, ByteRange] = {}
    files = {}
    with progress.stage("Publishing", len(manifest.references), "references") as advance:
        for shard, (written, receipt) in pool.map_all(write, shards):
            destination.record(receipt)
            places |= shard.places(written)
            files[shard.path] = written.file
            advance(len(shard.references))
    placed = [r.model_copy(update={"published_at": places[r.id]}) for r in manifest.references]
    return placed, dict(sorted(files.items()))


def _plan(dataset: DatasetReader, split: str, request: _Request) -> list[_Shard]:
    how = request.publication
    rows = dataset.labels(split)
    rng = np.random.default_rng(seed_for(dataset.manifest.recipe.seed, "publish", split))
    order = rng.permutation(len(rows))
    sizes = _published_sizes(dataset.manifest, rows, request.sizes_every_jxl)
    ends = np.cumsum(sizes[order] + _OVERHEAD)
    cuts = [0]
    while cuts[-1] < len(rows):
        start = cuts[-1]
        room = how.shard_size + (ends[start - 1] if start else 0)
        cuts.append(max(int(np.searchsorted(ends, room, "right")), start + 1))
    suffix = WRITERS[how.format][0]
    count = len(cuts) - 1
    rows = rows.combine_chunks()  # `take` would do so for each shard
    return [
        _Shard(
            f"{layout.DATA}/{split}-{number:05}-of-{count:05}.{suffix}", rows.take(order[start:end])
        )
        for number, (start, end) in enumerate(pairwise(cuts))
    ]


def _published_sizes(manifest: Manifest, rows: pa.Table, sizes_every_jxl: bool) -> np.ndarray:
    """Returns each image's stored size, or 3 bytes per pixel for JPEG XL, which becomes PNG."""
    ids = pa.array([reference.id for reference in manifest.references])
    raw = np.array([3 * r.width * r.height for r in manifest.references])[
        pc.index_in(rows["reference"], ids)
    ]
    level = r"\d+" if sizes_every_jxl else r"\d\d"  # a step with a `range` has more digits
    becomes_png = pc.match_substring_regex(rows["key"], f"-jxl-{level}$").to_numpy()
    return np.where(becomes_png, raw, rows["size"].to_numpy())


def _placed(shard: _Shard, written: ShardRecord) -> pa.Table:
    """Returns a shard's rows, updated with where each image lies in the published shard."""
    offsets, sizes = zip(*written.places, strict=True)
    rows = shard.rows
    for name, values in zip(PLACE_COLUMNS, ([shard.path] * len(rows), offsets, sizes), strict=True):
        rows = rows.set_column(rows.column_names.index(name), name, pa.array(values))
    return rows.append_column(POSITION, [written.positions]) if written.positions else rows


@dataclass(frozen=True)
class _WriteShard:
    """The worker's task: writes one shard, unless its marker shows that it is done."""

    store: ImageStore
    root: Location
    put: Callable[[str, Fill], tuple[ShardRecord, Any]]
    format: str
    reads_locally: bool

    def __call__(self, shard: _Shard) -> tuple[ShardRecord, Any]:
        written = read_document(ShardRecord, self.root / marker_path(shard.path))
        if written and (written.positions or self.format != "parquet"):
            return written, None
        return self.put(shard.path, partial(self._fill, shard.rows))

    def _fill(self, rows: pa.Table, stream: IO[bytes]) -> ShardRecord:
        schema = rows.drop_columns(list(PLACE_COLUMNS)).schema
        images = pictures(self.store, rows, threads=1 if self.reads_locally else 8)
        places = WRITERS[self.format][1](stream, schema, images)
        stream.seek(0)
        return ShardRecord(
            file=FileRecord.of(Digest.of_stream(stream)),
            places=list(zip(places.offsets, places.sizes, strict=True)),
            positions=places.positions,
        )
