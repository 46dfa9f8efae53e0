"""Reads a table of scores back, and the record of what it was made from."""

import math
from collections.abc import Iterator
from typing import IO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.basics.text import from_spreadsheet
from factory.collection.paths import NamedPath
from factory.collection.sources import ReadOptions
from factory.dataset.tables import damage_as
from factory.scoring import results
from factory.scoring.exploring import Explorer
from factory.scoring.output import is_csv
from factory.storage import Location
from factory.storage.documents import read_document

SCORE_AGAIN = "run the same `score` command again, which scores only what is new"
NAMES = {"image": pa.string(), "shard": pa.string(), "member": pa.string(), "row": pa.int64()}
_COLUMNS = NAMES | {"score": pa.float64()}


def row_name(image: str, shard: str | None, member: str | None, row: float | None) -> str:
    """Returns an image's unique key, ignoring any apostrophes that escape formulas in a CSV."""
    texts = [from_spreadsheet(text or "") for text in ("" if shard else image, shard, member)]
    return "\0".join([*texts, "" if row is None or math.isnan(row) else str(int(row))])


def batches(table: Location, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """Streams the given columns of a table of scores, from Parquet or CSV."""

    def read(stream: IO[bytes]) -> Iterator[pa.RecordBatch]:
        with damage_as(FactoryError, f"{table}: is damaged, or is no table of scores"):
            if is_csv(table):
                yield from _csv_batches(stream, columns)
                return
            file = pq.ParquetFile(stream)
            if lacking := [name for name in _COLUMNS if name not in file.schema_arrow.names]:
                raise FactoryError(f"{table}: has no column {lacking[0]}; {SCORE_AGAIN}")
            yield from file.iter_batches(columns=columns)

    return table.stream_with(read)


def scored_collection(table: Location) -> tuple[Explorer, list[NamedPath]]:
    """Returns the explorer and the paths that the scoring job used, from its stored state."""
    state = results.state_of(table)
    inputs = read_document(results.InputRecord, state / results.INPUTS)
    if inputs is None:
        raise FactoryError(
            f"{table}: no {state.name} beside it says what was scored. If it is a copy, copy that "
            f"folder too; otherwise {SCORE_AGAIN}"
        )
    if inputs.had_secrets:
        raise FactoryError(
            f"{table}: was scored from URLs with passwords or queries, which are never stored; "
            "download the collection, and score that"
        )
    read_options = ReadOptions(inputs.column, inputs.suffix, tuple(inputs.keep))
    explorer = Explorer.of(table, read_options, Location(results.unescaped(inputs.working_folder)))
    stored = (NamedPath(*each) for each in inputs.paths)
    return explorer, [path._replace(url=results.unescaped(path.url)) for path in stored]


def _csv_batches(stream: IO[bytes], columns: list[str]) -> Iterator[pa.RecordBatch]:
    return pyarrow.csv.open_csv(
        stream,
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=_COLUMNS | {"row": pa.float64()},  # pandas writes 3.0 beside a null
            include_columns=columns,
        ),
    )
