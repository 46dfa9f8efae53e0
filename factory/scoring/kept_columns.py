"""The columns that `--keep` carries along. Their types may differ from shard to shard."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa


def array_of(values: list[Any]) -> pa.Array:
    """Values that have no common type, or none that Parquet can store, become text."""
    for kind in (None, pa.uint64()):
        try:
            array = pa.array(values, kind)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            continue
        if "struct<>" not in str(array.type):
            return array
    return _as_text(values)


def common_type(kinds: Sequence[pa.DataType], is_for_csv: bool) -> pa.DataType:
    """Returns a type that holds every shard's values of a column, falling back to text."""
    try:
        schemas = [pa.schema({"column": kind}) for kind in set(kinds) or [pa.null()]]
        kind = pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.string()
    if pa.uint64() in kinds and pa.types.is_integer(kind):
        return pa.uint64() if set(kinds) <= {pa.uint64(), pa.null()} else pa.string()
    is_unprintable = pa.types.is_nested(kind) or pa.types.is_binary(kind)
    return pa.string() if pa.types.is_null(kind) or (is_for_csv and is_unprintable) else kind


def converted(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | pa.Array:
    if column.type == kind:
        return column
    if kind == pa.string():
        return _as_text(column.to_pylist())
    if pa.types.is_nested(kind):
        return pa.array(column.to_pylist(), kind)
    return column.cast(kind, safe=False)


def _as_text(values: list[Any]) -> pa.Array:
    """Converts values to text: JSON for lists and structs, and base64 for bytes."""

    def plain(value: Any) -> str:
        return base64.b64encode(value).decode() if isinstance(value, bytes) else str(value)

    def text(value: Any) -> str:
        is_json = isinstance(value, list | dict | bool)
        written = json.dumps(value, ensure_ascii=False, default=plain) if is_json else plain(value)
        return written.encode(errors="backslashreplace").decode()  # JSON allows lone surrogates

    return pa.array([None if value is None else text(value) for value in values], pa.string())
