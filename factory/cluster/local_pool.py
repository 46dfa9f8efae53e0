"""A pool of threads in the calling process, for work that is smaller than Ray's start.

Unlike an actor, a thread cannot be killed. A stuck one is left behind, and a crash in native code
ends the whole process.
"""

import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from factory.basics import timing
from factory.basics.background import Background, wind_down
from factory.basics.registry import has_plugins
from factory.basics.threads import one_thread_each, usable_cores
from factory.cluster.outcomes import outcome_of
from factory.cluster.pool import POLL, Pool
from factory.cluster.pulse import Monitor, Pulse
from factory.cluster.schedule import Attempt, Schedule


class _Thread:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.monitor: Monitor | None = None
        self.background = Background()
        self.outcome = self.background.submit(self._run, function, item)

    def _run(self, function: Callable[[Any], Any], item: Any) -> Any:
        self.monitor = Monitor(has_own_process=False)
        return outcome_of(function, item)


class LocalPool(Pool):
    """Gives the same results as an `ActorPool` without GPUs."""

    survives_crashes = False

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._threads: dict[Attempt, _Thread] = {}

    def release(self) -> None:
        self._drop(list(self._threads))

    @cached_property
    def size(self) -> int:
        if has_plugins():  # a user's code need not be safe on several threads
            return 1
        return min(self._size or usable_cores(), usable_cores())

    @contextmanager
    def _shared(self, function: Callable[[Any], Any]) -> Iterator[Any]:
        timing.collect()  # what the process did before is not the workers' time
        with one_thread_each():  # as in an actor, so that sums are rounded alike
            yield function

    def _dispatch(self, function: Any, schedule: Schedule) -> None:
        while schedule.waiting and len(self._threads) - len(schedule.stalled) < self.size:
            attempt = schedule.start(time.monotonic(), is_again=bool(schedule.again))
            attempt.node = socket.gethostname()
            self._threads[attempt] = _Thread(function, attempt.task.item)

    def _collect(self) -> list[tuple[Attempt, Any]]:
        started = time.monotonic()
        wait([thread.outcome for thread in self._threads.values()], POLL, FIRST_COMPLETED)
        idle = max(self.size - len(self._threads), 0)
        self.seconds["waiting"] += idle * (time.monotonic() - started)
        ended = [(a, t.outcome.result()) for a, t in self._threads.items() if t.outcome.done()]
        self._drop([attempt for attempt, _ in ended])
        for activity, spent in timing.collect().items():
            self.seconds[activity] += spent
        return ended

    def _pulse(self, attempt: Attempt) -> Pulse:
        thread = self._threads[attempt]
        return thread.monitor.pulse() if thread.monitor and not thread.outcome.done() else Pulse()

    def _drop(self, attempts: list[Attempt]) -> None:
        wind_down(*(self._threads.pop(a).background for a in attempts if a in self._threads))
