"""Reads the stored rows of scoring jobs that an earlier release began."""

import pyarrow as pa

_ONLY_PROBLEM = b"iqa_factory.damage"


def with_all_columns(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Adds, as nulls, any columns that the earlier release did not write."""
    for column in schema:
        if column.name not in rows.schema.names:
            rows = rows.append_column(column, pa.nulls(len(rows), column.type))
    return rows


def problems_of(rows: pa.Table) -> list[str]:
    """Returns a unit's problems, of which the earlier release stored at most one."""
    problem = rows.schema.metadata[_ONLY_PROBLEM].decode()
    return [problem] if problem else []
