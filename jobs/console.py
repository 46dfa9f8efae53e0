"""What the jobs print. Results go to standard output, and all else to standard error."""

import json
import math
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from factory.basics.progress import Advance, Progress
from factory.basics.text import printable, storable

_LOG_INTERVAL = 10.0


def say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a console may lack a name's letters
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)  # noqa: T201 (a live bar redirects this)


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


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def data_size(count: float) -> str:
    power = min(int(math.log(max(count, 1), 1000)), 4)
    return f"{count / 1000**power:.1f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


class ConsoleProgress(Progress):
    """A bar on a terminal, and plain lines in a log."""

    def note(self, text: str) -> None:
        warn(text)

    @contextmanager
    def stage(self, title: str, total: int, unit: str) -> Iterator[Advance]:
        meter = _Meter(total, unit)
        if not total:
            yield meter.advance
            return
        with _bar(title, meter) if sys.stderr.isatty() else _log_lines(title, meter) as advance:
            yield advance


class _Meter:
    def __init__(self, total: int, unit: str) -> None:
        self.total, self.unit, self.done = total, unit, 0
        self._started = self._advanced = time.monotonic()

    def advance(self, count: int) -> None:
        self.done += count
        self._advanced = time.monotonic()

    def __str__(self) -> str:
        shown = data_size if self.unit == "bytes" else "{:,.0f}".format
        text = f"{shown(self.done)} of {shown(self.total)} {self.unit}".removesuffix(" bytes")
        elapsed = self._advanced - self._started
        if not self.done or elapsed < 0.05:
            return text
        rate = self.done / elapsed
        text += f", {shown(rate) if rate >= 10 else f'{rate:.2g}'}/s"
        if self.done >= self.total:
            return f"{text}, {duration(elapsed)}"
        return f"{text}, {duration((self.total - self.done) / rate)} left"


@contextmanager
def _bar(title: str, meter: _Meter) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    status = progress.TextColumn("{task.fields[meter]}", markup=False)
    columns = progress.SpinnerColumn(), text, progress.BarColumn(24), status
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(printable(title), total=meter.total, meter=meter)

        def advance(count: int) -> None:
            meter.advance(count)
            bar.advance(task, count)

        yield advance


@contextmanager
def _log_lines(title: str, meter: _Meter) -> Iterator[Advance]:
    due = time.monotonic() + _LOG_INTERVAL

    def advance(count: int) -> None:
        nonlocal due
        meter.advance(count)
        if time.monotonic() > due and meter.done < meter.total:
            due = time.monotonic() + _LOG_INTERVAL
            warn(f"{title}: {meter}")

    yield advance
    warn(f"{title}: {meter}")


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
