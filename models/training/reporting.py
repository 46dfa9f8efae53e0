"""A worker's side of talking to the driver. No failure of it may disturb the training."""

import threading
import time
from contextlib import suppress
from typing import Any, Self

import ray
import ray.train
from ray.exceptions import RayError

from factory.basics import heartbeat
from factory.cluster.inbox import News, StageProgress

from . import collective

TRAINING = "Training"
_BETWEEN_REPORTS = 0.5
_TIMEOUT = 30.0  # seconds; the inbox answers at once, unless it is restarting or cut off


def ask(call: ray.ObjectRef, otherwise: Any = None) -> Any:
    """The inbox's answer, or `otherwise` if it gives none."""
    with suppress(RayError):
        return ray.get(call, timeout=_TIMEOUT)
    return otherwise


class Reporter:
    """The `Listener` that sends news from a thread of its own, and keeps what did not arrive."""

    def __init__(self, inbox: Any, steps: range) -> None:
        self._inbox = inbox
        self._steps = steps
        self._is_first = collective.rank() == 0
        self._heartbeat = heartbeat.current()
        self._lock = threading.Lock()
        self._news = News()
        self._is_urgent = threading.Event()
        self._is_closed = False
        self._thread = threading.Thread(target=self._keep_sending, daemon=True)

    def __enter__(self) -> Self:
        self._heartbeat.beat()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        self._is_urgent.set()
        self._thread.join(2 * _TIMEOUT)

    def stepped(self, steps_done: int) -> None:
        self.predicted(TRAINING, steps_done - self._steps.start, len(self._steps))

    def predicted(self, title: str, done: int, total: int) -> None:
        self._heartbeat.beat()
        if self._is_first:
            with self._lock:
                self._news.stages[title] = StageProgress(title, done, total)

    def note(self, text: str) -> None:
        if self._is_first:
            self.tell(News(notes=[text]))

    def tell(self, news: News) -> None:
        """Sends it soon, whichever rank this is."""
        with self._lock:
            self._news.add(news)
        self._is_urgent.set()

    def is_preempted(self) -> bool:
        return ray.train.get_preemption_info() is not None

    def _keep_sending(self) -> None:
        sent_at = time.monotonic()
        deadline = float("inf")
        waiting_for = ""
        while time.monotonic() < deadline:
            self._is_urgent.wait(_BETWEEN_REPORTS)
            self._is_urgent.clear()
            is_last = self._is_closed
            with self._lock:
                news = self._news
                self._news = News()
            news.has_progressed |= self._heartbeat.quiet_seconds < time.monotonic() - sent_at
            sent_at = time.monotonic()
            if self._is_first and not waiting_for and self._heartbeat.waiting_for:
                news.notes.append(self._heartbeat.waiting_for)
            waiting_for = self._heartbeat.waiting_for
            if self._send(news) and is_last:
                return
            if is_last:
                deadline = min(deadline, sent_at + _TIMEOUT)

    def _send(self, news: News) -> bool:
        if news == News() or ask(self._inbox.update.remote(news), otherwise=False) is None:
            return True
        with self._lock:
            news.add(self._news)
            self._news = news
        return False
