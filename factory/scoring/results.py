"""What a scoring job keeps beside its table, in `FILE.state/`.

    job.json                the model; another one is refused
    merged.json             what the table was last made of, and its summary
    parts/GROUP/UNIT.done   a unit's rows, as Parquet. Written last, it marks the unit as finished
    parts/GROUP/UNIT.todo   the rows so far, of loose files of which some have yet to be scored

A group is a folder or a shard. A unit is named by a hash of its input's names and versions.
"""

import hashlib
import json
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.dataset.tables import damage_as
from factory.distortions.faults import FAULTS
from factory.storage import Location
from factory.storage.documents import Versioned

JOB, PARTS, DONE, TODO = "job.json", "parts", ".done", ".todo"
ROWS = pa.schema(
    {
        "image": pa.string(),
        "width": pa.int32(),
        "height": pa.int32(),
        "score": pa.float64(),
        "error": pa.string(),
        "place": pa.int64(),
        "version": pa.string(),
        **dict.fromkeys(FAULTS, pa.float64()),
    }
)
_DAMAGE = b"iqa_factory.damage"

Row = dict[str, Any]


class Job(Versioned):
    model: dict[str, Any]
    faults: bool = False


def hashed(*identity: object) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]


def is_settled(row: Row) -> bool:
    return row.get("score") is not None or row.get("error") is not None


def write_rows(file: Location, rows: list[Row], damage: str = "") -> None:
    """`damage` is what ended a shard early."""
    table = pa.Table.from_pylist(rows, ROWS)
    sink = pa.BufferOutputStream()
    options = {"compression": "zstd", "write_page_checksum": True}
    pq.write_table(table.replace_schema_metadata({_DAMAGE: damage}), sink, **options)
    file.write(sink.getvalue().to_pybytes())


def read_rows(file: Location) -> pa.Table:
    content = pa.BufferReader(file.read())
    with damage_as(FactoryError, f"{file}: is damaged; delete it, and it is scored again"):
        return pq.ParquetFile(content, page_checksum_verification=True).read(use_threads=False)


def damage_of(rows: pa.Table) -> str:
    return rows.schema.metadata[_DAMAGE].decode()
