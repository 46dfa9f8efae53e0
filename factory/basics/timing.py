"""Where a worker's time goes, summed over its threads."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, TypeVar, get_args

from factory.basics.text import duration

Activity = Literal["reading", "codecs", "metrics", "waiting", "writing"]
Item = TypeVar("Item")

_lock = threading.Lock()
_seconds: dict[str, float] = defaultdict(float)
_thread = threading.local()


@contextmanager
def spent_on(activity: Activity) -> Iterator[None]:
    """It is also a decorator. Time within an inner use counts for the inner activity alone."""
    outer_nested = getattr(_thread, "nested", 0.0)
    _thread.nested = 0.0
    started = time.monotonic()
    try:
        yield
    finally:
        elapsed = time.monotonic() - started
        with _lock:
            _seconds[activity] += elapsed - _thread.nested
        _thread.nested = outer_nested + elapsed


def each_spent_on(activity: Activity, items: Iterable[Item]) -> Iterator[Item]:
    """Counts the time that it takes to produce the items, and not that to use them."""
    take: Callable[[], Item] = iter(items).__next__
    while True:
        with spent_on(activity):
            try:
                item = take()
            except StopIteration:
                return
        yield item


def collect() -> dict[str, float]:
    """This process's seconds since the last call."""
    with _lock:
        seconds = dict(_seconds)
        _seconds.clear()
    return seconds


def summary(seconds: Mapping[str, float]) -> str:
    total = sum(seconds.values())
    shares = (f"{name} {seconds.get(name, 0) / total:.0%}" for name in get_args(Activity))
    return f"the workers' time, {duration(total)} in all: {', '.join(shares)}"
