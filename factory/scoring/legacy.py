"""Reads the stored rows of scoring jobs that an earlier release began."""

import pyarrow as pa

_ONLY_PROBLEM = b"iqa_factory.damage"


def with_all_columns(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Columns that are younger than the rows are null."""
    for column in schema:
        if column.name not in rows.schema.names:
            rows = rows.append_column(column, pa.nulls(len(rows), column.type))
    return rows


def problems_of(rows: pa.Table) -> list[str]:
    """Such a job stored at most one problem for each unit."""
    problem = rows.schema.metadata[_ONLY_PROBLEM].decode()
    return [problem] if problem else []
