"""Where a worker's time goes, summed over its threads."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, TypeVar, get_args

from factory.basics import heartbeat
from factory.basics.text import duration

Activity = Literal["reading", "codecs", "metrics", "waiting", "writing"]
Item = TypeVar("Item")

_lock = threading.Lock()
_seconds: dict[str, float] = defaultdict(float)
_thread = threading.local()


@contextmanager
def spent_on(activity: Activity) -> Iterator[None]:
    """Times a block or a decorated function. Nested time counts only for the inner activity.

    Each such block is also a sign of progress.
    """
    heartbeat.current().stop_if_abandoned()
    heartbeat.current().beat()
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
    """Yields the items, timing how long they take to produce but not to consume."""
    take: Callable[[], Item] = iter(items).__next__
    while True:
        with spent_on(activity):
            try:
                item = take()
            except StopIteration:
                return
        yield item


def collect() -> dict[str, float]:
    """Returns this process's seconds by activity, and resets the counters."""
    with _lock:
        seconds = dict(_seconds)
        _seconds.clear()
    return seconds


def summary(seconds: Mapping[str, float]) -> str:
    total = sum(seconds.values())
    shares = (f"{name} {seconds.get(name, 0) / total:.0%}" for name in get_args(Activity))
    return f"the workers' time, {duration(total)} in all: {', '.join(shares)}"
