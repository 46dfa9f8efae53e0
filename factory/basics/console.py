"""Shows progress in a terminal, a notebook or a log."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from factory.basics.progress import Advance, Progress, Total
from factory.basics.text import data_size, duration, printable

_LOG_INTERVAL = 10.0
_CELL_INTERVAL = 0.25


def warn(text: str) -> None:
    """Prints one line to standard error, with control characters escaped."""
    print(printable(text), file=sys.stderr, flush=True)  # noqa: T201 (a live bar redirects this)


class ConsoleProgress(Progress):
    """A bar on a terminal or in a notebook, and plain lines in a log."""

    def note(self, text: str) -> None:
        warn(text)

    @contextmanager
    def stage(self, title: str, total: Total, unit: str) -> Iterator[Advance]:
        meter = _Meter(total, unit)
        if not total:
            yield meter.advance
            return
        show = _in_a_cell if _is_notebook() else _bar if sys.stderr.isatty() else _log_lines
        with show(title, meter) as advance:
            yield advance


class _Meter:
    """Counts a stage's work, and formats it with its rate and the time left."""

    def __init__(self, total: Total, unit: str) -> None:
        self.unit = unit
        self.done = 0
        self._total = total
        self._started = self._advanced = time.monotonic()

    @property
    def total(self) -> int:
        return self._total() if callable(self._total) else self._total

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
            bar.update(task, advance=count, total=meter.total)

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
    if meter.total:
        warn(f"{title}: {meter}")


def _is_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def _in_a_cell(title: str, meter: _Meter) -> Iterator[Advance]:
    """Shows a notebook's bar by updating one output in place, so it needs no widgets."""
    from IPython.display import display

    def shown() -> dict[str, str]:
        text = f"{printable(title)}: {meter}"
        bar = f'<progress value="{meter.done}" max="{meter.total}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {html.escape(text)}"}

    output = display(shown(), raw=True, display_id=True)
    due = 0.0

    def advance(count: int) -> None:
        nonlocal due
        meter.advance(count)
        if time.monotonic() > due:
            due = time.monotonic() + _CELL_INTERVAL
            output.update(shown(), raw=True)

    yield advance
    output.update(shown(), raw=True)
