"""A built dataset → shards by split, shuffled across references, with their labels inside."""

import hashlib
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.basics.differences import describe_changes
from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.basics.seeds import seed_for
from factory.cluster import connection, preflight
from factory.cluster.pool import Pool
from factory.dataset import layout, tables
from factory.dataset.manifest import SPLITS, File, Manifest, Publication
from factory.dataset.reader import Dataset
from factory.dataset.stores import PLACE_COLUMNS, POSITION, Store
from factory.publishing.card import seal
from factory.publishing.writers import WRITERS, pictures
from factory.storage import Digest, Location
from factory.storage.documents import Versioned, read_document, serialise
from factory.storage.lease import Lease, check_unused, exclusive

_REQUEST = f"{layout.STATE}/publication.json"
_OVERHEAD = 3072  # an image's label and headers, at most


class _Request(Versioned):
    publication: Publication


class _Written(Versioned):
    """Marks a shard as done, until the manifest does."""

    file: File
    places: list[tuple[int, int]]  # each image's offset and size
    positions: list[int] | None = None  # of a Parquet shard's images; absent before 0.2.0


class _Shard(NamedTuple):
    path: str
    rows: pa.Table


def publish(
    dataset: Dataset,
    root: Location,
    how: Publication,
    workers: int | None = None,
    progress: Progress = SILENT,
) -> Manifest:
    """Running it again resumes."""
    dataset.manifest.require_built(dataset.root)
    root.reach()
    finished = read_document(Manifest, root / layout.MANIFEST)
    earlier = finished or read_document(_Request, root / _REQUEST)
    if earlier is None or earlier.publication is None:
        check_unused(root, "a publication")
    elif changes := describe_changes(earlier.publication.model_dump(), how.model_dump()):
        raise FactoryError(f"{root}: holds another publication: {changes}. Use a new folder")
    if finished:
        return finished

    revision = hashlib.sha256(serialise(how)).hexdigest()[:16]
    files: dict[str, File] = {}
    with exclusive(root, progress) as lease, connection.connected(), Pool(workers) as pool:
        preflight.check_nodes(dataset.root, lease)
        (root / _REQUEST).write(serialise(_Request(publication=how)))
        write = _WriteShard(
            dataset.store, root, how.format, lease, 1 if dataset.root.is_local else 8
        )
        for split in (split for split in SPLITS if dataset.manifest.splits[split]):
            shards, written = _plan(dataset, split, how), {}
            with progress.stage(
                f"Publishing {split}", sum(len(s.rows) for s in shards), "images"
            ) as advance:
                for shard, result in pool.map_all(write, shards):
                    written[shard.path] = result
                    advance(len(shard.rows))
            files |= {shard.path: written[shard.path].file for shard in shards}
            index = (_placed(shard, written[shard.path]) for shard in shards)
            path = layout.index_path(split)
            files[path] = File.of(tables.write_table(root / path, index, revision))
        update = {
            "revision": revision,
            "publication": how,
            "files": files,
            "skipped": [],
            "failed": [],
        }
        manifest = seal(root, dataset.manifest.model_copy(update=update))
        for path in [*map(_marker, files), _REQUEST]:
            (root / path).remove()
    return manifest


def _plan(dataset: Dataset, split: str, how: Publication) -> list[_Shard]:
    rows = dataset.labels(split)
    rng = np.random.default_rng(seed_for(dataset.manifest.recipe.seed, "publish", split))
    order = rng.permutation(len(rows))
    ends = np.cumsum(_published_sizes(dataset.manifest, rows)[order] + _OVERHEAD)
    cuts = [0]
    while (start := cuts[-1]) < len(rows):
        room = how.shard_size + (ends[start - 1] if start else 0)
        cuts.append(max(int(np.searchsorted(ends, room, "right")), start + 1))
    suffix, count = WRITERS[how.format][0], len(cuts) - 1
    rows = rows.combine_chunks()  # `take` would do so for each shard
    return [
        _Shard(
            f"{layout.DATA}/{split}-{number:05}-of-{count:05}.{suffix}", rows.take(order[start:end])
        )
        for number, (start, end) in enumerate(pairwise(cuts))
    ]


def _published_sizes(manifest: Manifest, rows: pa.Table) -> np.ndarray:
    """As stored; but JPEG XL becomes PNG, which is allowed three bytes a pixel."""
    ids = pa.array([reference.id for reference in manifest.references])
    raw = np.array([3 * r.width * r.height for r in manifest.references])[
        pc.index_in(rows["reference"], ids)
    ]
    becomes_png = pc.match_substring_regex(rows["key"], r"-jxl-\d\d$").to_numpy()
    return np.where(becomes_png, raw, rows["size"].to_numpy())


def _marker(path: str) -> str:
    return f"{layout.STATE}/{path.rpartition('/')[2]}.json"


def _placed(shard: _Shard, written: _Written) -> pa.Table:
    offsets, sizes = zip(*written.places, strict=True)
    rows = shard.rows
    for name, values in zip(PLACE_COLUMNS, ([shard.path] * len(rows), offsets, sizes), strict=True):
        rows = rows.set_column(rows.column_names.index(name), name, pa.array(values))
    return rows.append_column(POSITION, [written.positions]) if written.positions else rows


@dataclass(frozen=True)
class _WriteShard:
    store: Store
    root: Location
    format: str
    lease: Lease
    threads: int

    def __call__(self, shard: _Shard) -> _Written:
        marker = self.root / _marker(shard.path)
        written = read_document(_Written, marker)
        if written and (written.positions or self.format != "parquet"):
            return written
        self.lease.check()
        schema = shard.rows.drop_columns(list(PLACE_COLUMNS)).schema
        with (self.root / shard.path).writing() as stream:
            places = WRITERS[self.format][1](
                stream, schema, pictures(self.store, shard.rows, self.threads)
            )
            stream.seek(0)
            written = _Written(
                file=File.of(Digest.of_stream(stream)),
                places=list(zip(places.offsets, places.sizes, strict=True)),
                positions=places.positions,
            )
        marker.write(serialise(written))
        return written
