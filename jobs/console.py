"""What the jobs print. Results go to standard output, and all else to standard error."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import click

from factory.basics.text import printable, storable


def say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a console may lack a name's letters
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def say_json(record: dict[str, Any]) -> None:
    click.echo(json.dumps({key: _jsonable(value) for key, value in record.items()}))


def say_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Text is aligned left, and numbers right."""
    cells = [list(map(printable, header)), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    is_text = [all(isinstance(row[n], str) for row in rows) for n in range(len(header))]
    for line in cells:
        columns = zip(line, widths, is_text, strict=True)
        say("  ".join(c.ljust(w) if text else c.rjust(w) for c, w, text in columns).rstrip())


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4f}"
    return "-" if value is None else printable(str(value))


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return storable(value) if isinstance(value, str) else value
