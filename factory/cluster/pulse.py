"""Measures, beside a worker's item, whether that is progressing, computing or neither."""

import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import NamedTuple

import psutil

from factory.basics import heartbeat

_IDLE = 0.03  # the share of a core that Ray's own threads stay below


class Pulse(NamedTuple):
    quiet: float = 0  # seconds without progress
    idle: float | None = 0  # those of them without computing; None if the worker does not answer
    stack: str = ""  # where the item is, for the log
    waiting_for: str = ""


class Monitor:
    """Make it on the thread that runs the item, and take its `pulse` from another.

    Unless the item `has_own_process`, only its thread and the programs that it starts count.
    """

    def __init__(self, has_own_process: bool = True) -> None:
        self._own_thread = None if has_own_process else threading.get_native_id()
        self._since = 0.0 if has_own_process else time.time() - 1  # start times are rounded
        self._thread = threading.get_ident()
        self._heartbeat = heartbeat.current()
        self._heartbeat.beat()
        self._measured_at = self._computed_at = time.monotonic()
        self._cpu_seconds = -float("inf")  # measured only once an item is slow, since that costs

    def pulse(self) -> Pulse:
        now = time.monotonic()
        cpu_seconds = self._computed()
        if abs(cpu_seconds - self._cpu_seconds) > _IDLE * (now - self._measured_at):
            self._computed_at = now
        self._measured_at = now
        self._cpu_seconds = cpu_seconds
        quiet = self._heartbeat.quiet_seconds
        frame = sys._current_frames().get(self._thread)
        stack = "".join(traceback.format_stack(frame)) if frame else ""
        return Pulse(quiet, min(quiet, now - self._computed_at), stack, self._heartbeat.waiting_for)

    def _computed(self) -> float:
        """CPU seconds. Those of child processes count, since a plugin may run another program."""
        process = psutil.Process()
        own = [each for each in process.threads() if each.id == self._own_thread]
        seconds = own[0].user_time + own[0].system_time if own else sum(process.cpu_times()[:4])
        for child in process.children():
            with suppress(psutil.Error):
                if child.create_time() >= self._since:
                    family = child, *child.children(recursive=True)
                    seconds += sum(sum(each.cpu_times()[:4]) for each in family)
        return seconds
