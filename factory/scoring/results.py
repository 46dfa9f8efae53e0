"""What a scoring job keeps beside its table, in `FILE.state/`.

    job.json                the model's identity; resuming with another model is refused
    inputs.json             the paths and options of the last run, from which `select` starts
    merged.json             a hash of the last merge's inputs, and its summary
    parts/GROUP/UNIT.done   a unit's rows, as Parquet. Written last, it marks the unit as finished
    parts/GROUP/UNIT.todo   the rows so far, of a unit whose files must be checked again

A group is a folder or a shard. A unit is named by a hash of its input's names and versions.
"""

import hashlib
import json
import string
from collections import Counter
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.dataset.tables import damage_as
from factory.faults import FAULTS
from factory.scoring import kept_columns, legacy
from factory.storage import Location
from factory.storage.documents import Versioned, read_document

JOB = "job.json"
INPUTS = "inputs.json"
PARTS = "parts"
DONE = ".done"
TODO = ".todo"
SCORE_COLUMNS = {
    "width": pa.int32(),
    "height": pa.int32(),
    "score": pa.float64(),
    "error": pa.string(),
    "note": pa.string(),
    **dict.fromkeys(FAULTS, pa.float64()),
}
ROWS = pa.schema(
    {
        "image": pa.string(),
        "member": pa.string(),
        "row": pa.int64(),
        "place": pa.int64(),
        "version": pa.string(),
        "group": pa.int64(),  # in a tar: the offset of its WebDataset sample
        "stands_alone": pa.bool_(),  # in a tar: it shares its key with others only by chance
        **SCORE_COLUMNS,
    }
)
KEPT = "kept."  # the prefix of the columns that `--keep` copies from the source
_FINDINGS = b"iqa_factory.findings"

ScoreRow = dict[str, Any]


class ScoringRecord(Versioned):
    """The content of `job.json`."""

    model: dict[str, Any]
    faults: bool = False


class InputRecord(Versioned):
    """The content of `inputs.json`."""

    paths: list[tuple[str, str, bool, bool]]  # each a `NamedPath`, without secrets
    had_secrets: bool
    working_folder: str
    column: str | None
    suffix: str | None
    keep: list[str]


@dataclass
class Findings:
    """The problems and skipped items that were found while scanning a unit."""

    problems: list[str] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)


def state_of(table: Location) -> Location:
    return table.parent / f"{table.name}.state"


def model_of_job(table: Location) -> dict[str, Any] | None:
    """Returns the identity of the model that began this table, or None if nothing is scored."""
    state = state_of(table)
    state.check_reachable()
    job = read_document(ScoringRecord, state / JOB)
    return job.model if job and (state / PARTS).entries() else None


def hashed(*identity: object) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]


def escaped(url: str) -> str:
    """Percent-encodes a path's bytes that are not UTF-8, since JSON cannot hold them."""
    return quote(url, safe=string.punctuation.replace("%", "") + " ", errors="surrogateescape")


def unescaped(text: str) -> str:
    return unquote(text, errors="surrogateescape")


def is_settled(row: ScoreRow) -> bool:
    """Whether a row has a score or an error, and so needs no retry."""
    return row.get("score") is not None or row.get("error") is not None


def write_rows(file: Location, rows: list[ScoreRow], findings: Findings | None = None) -> None:
    """Writes a unit's rows as Parquet. Each key of a row's `kept` mapping becomes a column."""
    table = pa.Table.from_pylist(rows, ROWS)
    for name in dict.fromkeys(name for row in rows for name in row.get("kept", ())):
        values = [row.get("kept", {}).get(name) for row in rows]
        table = table.append_column(KEPT + name, kept_columns.array_of(values))
    metadata = {_FINDINGS: json.dumps(vars(findings or Findings()))}
    sink = pa.BufferOutputStream()
    options = {"compression": "zstd", "write_page_checksum": True}
    pq.write_table(table.replace_schema_metadata(metadata), sink, **options)
    file.write(sink.getvalue().to_pybytes())


def read_rows(file: Location) -> pa.Table:
    content = pa.BufferReader(file.read())
    with damage_as(FactoryError, f"{file}: is damaged; delete it, and it is scored again"):
        table = pq.ParquetFile(content, page_checksum_verification=True).read(use_threads=False)
    return legacy.with_all_columns(table, ROWS)


def findings_of(rows: pa.Table) -> Findings:
    metadata = rows.schema.metadata
    if _FINDINGS not in metadata:
        return Findings(legacy.problems_of(rows))
    stored = json.loads(metadata[_FINDINGS])
    return Findings(stored["problems"], Counter(stored["passed_over"]))
