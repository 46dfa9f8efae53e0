"""Lets one process on a machine do what the others would only repeat."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from factory.basics import heartbeat

_UNTIL_NOTE = 60.0

_stuck: set[Path] = set()  # locks that have been waited for in vain


@contextmanager
def in_turn(file: Path, work: str, seconds: float) -> Iterator[None]:
    """Waits while another process does the `work`, and after so many `seconds` does it anyway.

    So the work must be safe to do twice at once. The lock only saves time.
    """
    lock = _lock(file)
    quietly = min(_UNTIL_NOTE, seconds)
    with ExitStack() as stack:
        with heartbeat.current().bounded_wait():
            if not _acquire(lock, 0 if file in _stuck else quietly, stack) and file not in _stuck:
                heartbeat.current().explain_wait(
                    f"waiting up to {seconds:.0f} s for another process to {work}; it holds {file}"
                )
                if not _acquire(lock, seconds - quietly, stack):
                    _stuck.add(file)
        yield


@cache
def _lock(file: Path) -> FileLock:
    """One for each file, so that a thread which holds it can enter again."""
    return FileLock(file)


def _acquire(lock: FileLock, seconds: float, stack: ExitStack) -> bool:
    with suppress(Timeout):
        stack.enter_context(lock.acquire(timeout=seconds))
        return True
    return False
