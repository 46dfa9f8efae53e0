"""Signs of progress, by which work that is slow can be told from work that is stuck."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from factory.basics.verbosity import LOGGER


class Abandoned(BaseException):
    """Ends a thread whose result nobody wants any more. No `except Exception` may catch it."""


class Heartbeat:
    """When some work last made progress. Its beats count for the work that it is `part_of`, too."""

    def __init__(self, part_of: "Heartbeat | None" = None) -> None:
        self._lineage: tuple[Heartbeat, ...] = (self, *(part_of._lineage if part_of else ()))
        self._beat_at = time.monotonic()
        self._waiting_threads: list[int] = []  # a list needs no lock, which a fork could inherit
        self._is_abandoned = False
        self.waiting_for = ""  # what a long wait is for, which a worker tells its driver

    @property
    def quiet_seconds(self) -> float:
        return 0.0 if self._waiting_threads else time.monotonic() - self._beat_at

    def beat(self) -> None:
        now = time.monotonic()
        for each in self._lineage:
            each._beat_at = now

    @contextmanager
    def bounded_wait(self) -> Iterator[None]:
        """Marks a wait that has a timeout of its own, and so is never taken for being stuck."""
        thread = threading.get_ident()
        for each in self._lineage:
            each._waiting_threads.append(thread)
        try:
            yield
        finally:
            self.beat()
            for each in self._lineage:
                each._waiting_threads.remove(thread)
                each.waiting_for = each.waiting_for if each._waiting_threads else ""

    def explain_wait(self, text: str) -> None:
        """Says what a `bounded_wait` is for. Of many threads that wait at once, one is logged."""
        if not _OF_THE_PROCESS.waiting_for:
            LOGGER.warning(text)
        for each in self._lineage:
            each.waiting_for = each.waiting_for or text

    def abandon(self) -> None:
        self._is_abandoned = True

    def stop_if_abandoned(self) -> None:
        if any(each._is_abandoned for each in self._lineage):
            raise Abandoned

    def adopt_this_thread(self) -> None:
        _current.set(self)


_OF_THE_PROCESS = Heartbeat()
_current = ContextVar("heartbeat", default=_OF_THE_PROCESS)


def current() -> Heartbeat:
    """The calling thread's heartbeat, which by default is that of the whole process."""
    return _current.get()
