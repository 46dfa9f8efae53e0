"""A part is a Parquet file of one reference's rows and metadata. It marks that reference done."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.dataset import layout
from factory.dataset.manifest import FileRecord, Reference
from factory.storage import Digest, Location
from factory.storage.documents import Versioned, parse

_FACTS = b"iqa_factory"


class PartMetadata(Versioned):
    reference: Reference
    ladders: list[tuple[str, int, float, float | None, float | None]]  # as in LADDER_SCHEMA
    files: dict[str, FileRecord]
    libraries: dict[str, str]

    def parameters(self) -> dict[str, dict[int, float]]:
        """Returns the ladders' parameters, by distortion and level."""
        ladders: dict[str, dict[int, float]] = {}
        for distortion, level, parameter, *_ in self.ladders:
            ladders.setdefault(distortion, {})[level] = parameter
        return ladders


LADDER_SCHEMA = pa.schema(
    {
        "reference": pa.string(),
        "distortion": pa.string(),
        "level": pa.int32(),
        "parameter": pa.float64(),
        "target": pa.float64(),
        "achieved": pa.float64(),
    }
)


def row_schema(metrics: Sequence[str]) -> pa.Schema:
    return pa.schema(
        {
            "key": pa.string(),
            "distortions": pa.list_(pa.string()),
            "levels": pa.list_(pa.int32()),
            "parameters": pa.list_(pa.float64()),
            **dict.fromkeys(metrics, pa.float64()),
            "offset": pa.int64(),
            "size": pa.int64(),
            "checksum": pa.string(),
        }
    )


class Part(NamedTuple):
    facts: PartMetadata
    rows: pa.Table
    digest: Digest


def encode_part(facts: PartMetadata, rows: list[dict[str, Any]], metrics: Sequence[str]) -> bytes:
    return encode_table(pa.Table.from_pylist(rows, row_schema(metrics)), facts.model_dump_json())


def encode_table(table: pa.Table, facts: str = "") -> bytes:
    sink = pa.BufferOutputStream()
    options = {"compression": "zstd", "store_schema": False, "write_page_checksum": True}
    with pq.ParquetWriter(sink, table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_FACTS: facts})
    return sink.getvalue().to_pybytes()


def read_part(root: Location, reference: str, columns: Sequence[str] | None = None) -> Part:
    location = root / layout.part_path(reference)
    rows, facts, digest = _read(location, columns)
    return Part(parse(PartMetadata, facts, location), rows, digest)


def read_with_scores(
    root: Location, reference: str, added: Sequence[str], columns: Sequence[str] | None = None
) -> tuple[PartMetadata, pa.Table, dict[str, FileRecord]]:
    """Returns a part's metadata, its rows with the added metrics, and its reference's files."""
    facts, rows, digest = read_part(
        root, reference, columns and [c for c in columns if c not in added]
    )
    files = {**facts.files, layout.part_path(reference): FileRecord.of(digest)}
    for metric in added:
        path = layout.scores_path(metric, reference)
        scores, _, digest = _read(root / path, None)
        rows = rows.append_column(metric, scores[metric])
        files[path] = FileRecord.of(digest)
    return facts, rows, files


def _read(location: Location, columns: Sequence[str] | None) -> tuple[pa.Table, bytes, Digest]:
    content = location.read()
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        rows = file.read(columns, use_threads=False)
        facts = file.metadata.metadata[_FACTS]
    except (pa.ArrowException, OSError, KeyError, TypeError):
        raise FactoryError(f"{location}: damaged; `build --repair` renders it again") from None
    return rows.replace_schema_metadata(), facts, Digest.of(content)


def finished_references(root: Location) -> set[str]:
    return stems(root / layout.PARTS)


def stems(folder: Location) -> set[str]:
    """Returns the names in a folder without their extensions, leaving out hidden files."""
    names = (entry.name for entry in folder.entries())
    return {name.partition(".")[0] for name in names if not name.startswith(".")}
