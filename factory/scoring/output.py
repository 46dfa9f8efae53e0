"""Tables for the user: Parquet, or CSV that is safe to open in a spreadsheet."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from factory.basics.errors import UsageError
from factory.basics.text import FORMULA_START
from factory.storage import Location

_ROW_GROUP = 1 << 17


def check_table_name(file: Location) -> None:
    if not file.name.lower().endswith((".parquet", ".csv")):
        raise UsageError(f"{file}: the table's name must end in .parquet or .csv")


def is_csv(file: Location) -> bool:
    return file.name.lower().endswith(".csv")


@contextmanager
def table_writer(file: Location, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    """Yields a function that appends rows. The file appears atomically when the block ends.

    Only one row group is held in memory.
    """
    held: list[pa.Table] = []
    rows = 0

    def flush() -> None:
        nonlocal rows
        if held:
            table = pa.concat_tables(held).combine_chunks()
            writer.write_table(_without_formulas(table) if is_csv(file) else table)
        held.clear()
        rows = 0

    def write(table: pa.Table) -> None:
        nonlocal rows
        held.append(table)
        rows = rows + len(table)
        if rows >= _ROW_GROUP:
            flush()

    with file.writing() as stream:
        if is_csv(file):
            writer = pyarrow.csv.CSVWriter(stream, schema)
        else:
            writer = pq.ParquetWriter(stream, schema, compression="zstd")
        with writer:
            yield write
            flush()


def _without_formulas(table: pa.Table) -> pa.Table:
    """Puts an apostrophe before each cell that a spreadsheet would otherwise run as a formula."""
    columns = [
        pc.replace_substring_regex(column, f"^({FORMULA_START})", r"'\1")
        if column.type == pa.string()
        else column
        for column in table.columns
    ]
    return pa.table(columns, schema=table.schema)
