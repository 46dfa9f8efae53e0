"""How long a job waits, and what it says meanwhile."""

import math
import os
import time

from factory.basics.errors import ClusterError, UsageError
from factory.basics.progress import Progress

START_SECONDS = 60.0  # that a process may take to start on a busy node, without remark
STUCK_ADVICE = "IQA_FACTORY_STUCK sets the seconds to allow"
_UNTIL_NOTE = 10.0


def wait_limit() -> float:
    """Seconds to wait for a cluster. A cloud can take ten minutes to start a GPU node."""
    return _seconds("IQA_FACTORY_WAIT")


def stuck_limit() -> float:
    """Seconds after which work that shows no progress is taken to be stuck."""
    return _seconds("IQA_FACTORY_STUCK")


def _seconds(variable: str) -> float:
    text = os.environ.get(variable, "900")
    try:
        if not math.isnan(float(text)):
            return float(text)
    except ValueError:
        pass
    raise UsageError(f"{variable}={text}: give a number of seconds")


class Wait:
    """A timeout for something from the cluster, which also tells the user what that is.

    A wait of up to `usual` seconds is neither mentioned nor cut short.
    """

    def __init__(self, wanted: str, progress: Progress, advice: str = "", usual: float = 0) -> None:
        self._wanted = wanted
        self._progress = progress
        self._advice = advice
        self._limit = max(wait_limit(), usual)
        self._until_note = min(max(_UNTIL_NOTE, usual), self._limit)
        self.reset()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def reset(self) -> None:
        self._started = time.monotonic()
        self._noted = False

    def check(self) -> None:
        """Call this while polling. It reports a long wait once, and raises at the timeout."""
        if not self._noted and self.seconds > self._until_note:
            self._progress.note(f"waiting up to {self._limit:.0f} s for {self._wanted}")
            self._noted = True
        if self.seconds > self._limit:
            raise ClusterError(
                f"gave up waiting for {self._wanted}; `ray status` shows what the cluster has and "
                f"can add, and IQA_FACTORY_WAIT sets the seconds to wait{self._advice}"
            )

    def check_if(self, is_waiting: bool) -> None:
        """For a wait that can begin again."""
        if is_waiting:
            self.check()
        else:
            self.reset()
