"""Threads that can be abandoned. The standard executor's would hold up the program's exit."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from factory.basics import heartbeat

_GRACE = 3.0  # seconds for a thread to leave native code, which can crash as Python exits

Result = TypeVar("Result")


class Background:
    """Runs calls on up to `size` daemon threads, until it is abandoned."""

    def __init__(self, size: int = 1) -> None:
        self.heartbeat = heartbeat.Heartbeat(part_of=heartbeat.current())
        self._size = size
        self._threads: list[threading.Thread] = []
        self._calls = SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()
        _all.add(self)

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        outcome: Future[Result] = Future()
        self._calls.put((outcome, partial(function, *arguments)))
        if len(self._threads) < self._size:
            thread = threading.Thread(target=self._serve, daemon=True)
            thread.start()
            self._threads.append(thread)
        return outcome

    def abandon(self) -> None:
        """Drops the calls that have not begun. The others end at their next retry or activity."""
        self.heartbeat.abandon()
        for _ in self._threads:
            self._calls.put(None)

    def _serve(self) -> None:
        self.heartbeat.adopt_this_thread()
        while call := self._calls.get():
            self._run(*call)
            del call  # or an idle thread would keep its last result alive

    def _run(self, outcome: Future[Any], function: Callable[[], Any]) -> None:
        try:
            self.heartbeat.stop_if_abandoned()
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)


def wind_down(*backgrounds: Background) -> None:
    """Abandons them, and gives their threads a moment to end."""
    for background in backgrounds:
        background.abandon()
    deadline = time.monotonic() + _GRACE
    for background in backgrounds:
        for thread in background._threads:
            thread.join(max(deadline - time.monotonic(), 0))


_all = weakref.WeakSet[Background]()
atexit.register(lambda: wind_down(*_all))
