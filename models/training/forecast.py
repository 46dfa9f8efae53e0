"""Says once, soon after the training starts, how long its steps will take."""

import time
from collections.abc import Callable

from factory.basics.progress import Progress
from factory.basics.text import duration

_MEASURED_FOR = 20  # seconds
_DAY = 24 * 3600
_REMEDY = (
    "for a shorter run, start a new one with --preset fast, or with fewer --epochs and "
    "--set epoch_steps=N"
)


class Forecast:
    def __init__(self, progress: Progress, clock: Callable[[], float] = time.monotonic) -> None:
        self._progress = progress
        self._clock = clock
        self._first: tuple[float, int] | None = None  # the first step is slow, so it is left out
        self._has_spoken = False

    def update(self, done: int, total: int) -> None:
        self._first = self._first or (self._clock(), done)
        seconds = self._clock() - self._first[0]
        measured = done - self._first[1]
        if self._has_spoken or seconds < _MEASURED_FOR or measured <= 0 or done == total:
            return
        left = (total - done) * seconds / measured
        said = f"the other {total - done:,} steps will take about {duration(left)}, plus validation"
        self._progress.note(f"warning: {said}; {_REMEDY}" if left > _DAY else said)
        self._has_spoken = True
