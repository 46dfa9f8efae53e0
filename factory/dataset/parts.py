"""A part is a Parquet file of one reference's rows and metadata. It marks that reference done."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.dataset import layout
from factory.dataset.manifest import FileRecord, Reference
from factory.storage import Digest, Location
from factory.storage.documents import Versioned, parse, unwritten_default

_FACTS = b"iqa_factory"


class PartMetadata(Versioned):
    reference: Reference
    ladders: list[tuple[str, int, float, float | None, float | None]]  # as in LADDER_SCHEMA
    files: dict[str, FileRecord]
    libraries: dict[str, str]
    outputs: list[str] = unwritten_default([])  # the folders whose images it holds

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


def encode_table(table: pa.Table, facts: str = "") -> bytes:
    sink = pa.BufferOutputStream()
    options = {"compression": "zstd", "store_schema": False, "write_page_checksum": True}
    with pq.ParquetWriter(sink, table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_FACTS: facts})
    return sink.getvalue().to_pybytes()


def read_part(root: Location, reference: str, columns: Sequence[str] | None = None) -> Part:
    location = root / layout.part_path(reference)
    rows, facts, digest = read_table(location, columns)
    return Part(parse(PartMetadata, facts, location), rows, digest)


def read_with_scores(
    root: Location, reference: str, metrics: Sequence[str], columns: Sequence[str] | None = None
) -> tuple[PartMetadata, pa.Table, dict[str, FileRecord]]:
    """Returns a part's metadata, its rows with all those metrics, and its reference's files."""
    facts, rows, digest = read_part(root, reference, columns and [*{*columns, *metrics}])
    files = {**facts.files, layout.part_path(reference): FileRecord.of(digest)}
    for metric in lacking(rows, metrics):
        scores, digest = read_scores(root, metric, reference)
        rows = with_column(rows, metric, scores)
        files[layout.scores_path(metric, reference)] = FileRecord.of(digest)
    return facts, rows, files


def lacking(rows: pa.Table, metrics: Sequence[str]) -> list[str]:
    """Those of the metrics that a part does not hold for every row. Each has a file of scores."""
    return [name for name in metrics if name not in rows.column_names or rows[name].null_count]


def with_column(rows: pa.Table, name: str, values: pa.ChunkedArray) -> pa.Table:
    return rows.select([n for n in rows.column_names if n != name]).append_column(name, values)


def read_scores(root: Location, metric: str, reference: str) -> tuple[pa.ChunkedArray, Digest]:
    scores, _, digest = read_table(root / layout.scores_path(metric, reference))
    return scores[metric], digest


def read_table(
    location: Location, columns: Sequence[str] | None = None
) -> tuple[pa.Table, bytes, Digest]:
    """Reads what `encode_table` gave."""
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
