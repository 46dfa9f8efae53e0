"""Reads a table of scores back, and the record of what it was made from."""

import csv
import math
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError
from factory.basics.text import SEPARATORS, encoding_of, from_spreadsheet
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
_HEADER_BYTES = 1 << 14


class CsvDialect(NamedTuple):
    encoding: str
    separator: str
    skipped: int  # lines before the header
    header: list[str]


def row_name(image: str, shard: str | None, member: str | None, row: float | None) -> str:
    """Returns an image's unique key, ignoring any apostrophes that escape formulas in a CSV."""
    texts = [from_spreadsheet(text or "") for text in ("" if shard else image, shard, member)]
    return "\0".join([*texts, "" if row is None or math.isnan(row) else str(int(row))])


def batches(table: Location, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """Streams the given columns of a table of scores, from Parquet or CSV."""

    def read(stream: IO[bytes]) -> Iterator[pa.RecordBatch]:
        with damage_as(FactoryError, f"{table}: is damaged, or is no table of scores"):
            if is_csv(table):
                yield from _csv_batches(table, stream, columns)
                return
            file = pq.ParquetFile(stream)
            _check_columns(table, file.schema_arrow.names, _COLUMNS)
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


def csv_dialect(table: Location) -> CsvDialect | None:
    """Finds how a CSV of scores is written, since a spreadsheet may have saved it again."""
    start = table.read(0, _HEADER_BYTES)
    encoding = encoding_of(start)
    lines = start.decode(encoding, "replace").splitlines()
    skipped = int(bool(lines) and lines[0].startswith("sep="))  # Excel's hint
    for separator in SEPARATORS:
        header = next(csv.reader(lines[skipped:], delimiter=separator), [])
        if {"image", "score"} <= set(header):
            return CsvDialect(encoding.removesuffix("-sig"), separator, skipped, header)
    return None


def _csv_batches(
    table: Location, stream: IO[bytes], columns: list[str]
) -> Iterator[pa.RecordBatch]:
    dialect = csv_dialect(table)
    if dialect is None:
        raise FactoryError(f"{table}: has no columns image and score, so it is no table of scores")
    _check_columns(table, dialect.header, columns)
    reader = pyarrow.csv.open_csv(
        stream,
        pyarrow.csv.ReadOptions(
            use_threads=False, encoding=dialect.encoding, skip_rows=dialect.skipped
        ),
        pyarrow.csv.ParseOptions(delimiter=dialect.separator, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(columns, pa.binary()), include_columns=columns
        ),
    )
    for batch in reader:
        yield pa.record_batch([_parsed(table, name, batch[name]) for name in columns], columns)


def _parsed(table: Location, column: str, cells: pa.Array) -> pa.Array:
    try:
        texts = cells.cast(pa.string())
    except pa.ArrowInvalid:
        raise FactoryError(f"{table}: is not UTF-8 text; save it as CSV in UTF-8") from None
    if _COLUMNS[column] == pa.string():
        return texts
    plain = pc.replace_substring(pc.utf8_trim_whitespace(texts), ",", ".")
    is_missing = pc.match_substring_regex(plain, "^(|#?n/?a|null|none)$", ignore_case=True)
    try:  # pandas writes a row's number as 3.0 if another is missing
        return pc.if_else(is_missing, None, plain).cast(pa.float64())
    except pa.ArrowInvalid as error:
        raise FactoryError(f"{table}: a {column} is not a number ({error})") from None


def _check_columns(table: Location, present: list[str], needed: Iterable[str]) -> None:
    for name in needed:
        if name not in present:
            raise FactoryError(f"{table}: has no column {name}; {SCORE_AGAIN}")
        if present.count(name) > 1:
            raise FactoryError(f"{table}: two columns are named {name}")
