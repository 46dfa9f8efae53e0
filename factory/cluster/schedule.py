"""Decides which item a pool runs next, which gets a further worker, and which is stuck.

An item that is only slow gets a second worker, and the first result counts. An attempt fails only
if it has shown no progress for minutes, so size alone never fails an item.
"""

import statistics
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from factory.basics.text import duration
from factory.cluster.outcomes import Failure
from factory.cluster.pulse import Pulse

TRIES = 3
_FAR_LONGER = 5  # times the median of an item's peers
_PEERS_KEPT = 256
# Shares of the limit. By default, these are 30 s, a minute and five minutes.
_LATE = 1 / 30
_STALLED = 1 / 15
_STUCK_IF_IDLE = 1 / 3


@dataclass(eq=False)
class Task:
    """An item, with its attempts so far."""

    item: Any
    running: list["Attempt"] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    was_doubled: bool = False  # two workers have run it at once


@dataclass(eq=False)
class Attempt:
    task: Task
    started: float
    node: str = ""
    has_gpu: bool = False
    pulse: Pulse = field(default_factory=Pulse)


class Schedule:
    """The state of one queue's work. `limit` is the seconds that an attempt may stay quiet."""

    def __init__(self, queue: deque[Any], limit: float) -> None:
        self.queue = queue
        self.again: deque[Task] = deque()  # failed or slow; they go first
        self.running: dict[Attempt, None] = {}  # an ordered set
        self.stalled: set[Attempt] = set()  # these no longer count among the pool's workers
        self._limit = limit
        # An item's peers are those of its type, since one queue may hold listings and shards.
        self._seconds = defaultdict[type, deque[float]](lambda: deque(maxlen=_PEERS_KEPT))
        self._finished = defaultdict[type, int](int)

    @property
    def waiting(self) -> int:
        return len(self.queue) + len(self.again)

    def start(self, now: float, is_again: bool) -> Attempt:
        task = self.again.popleft() if is_again else Task(self.queue.popleft())
        attempt = Attempt(task, now)
        task.was_doubled |= bool(task.running)
        task.running.append(attempt)
        self.running[attempt] = None
        return attempt

    def end(self, attempt: Attempt, outcome: Any, now: float) -> bool:
        """Returns whether the outcome is the item's last. Its other attempts are then needless."""
        task = attempt.task
        task.running.remove(attempt)
        self._forget(attempt)
        if task in self.again:
            self.again.remove(task)
        if isinstance(outcome, Failure):
            task.failures.append(outcome)
            if task.running:  # it may have failed only because two were running
                return False
            if outcome.is_retryable and len(task.failures) < TRIES:
                self.again.append(task)
                return False
            return True
        self._seconds[type(task.item)].append(now - attempt.started)
        self._finished[type(task.item)] += 1
        for other in task.running:
            self._forget(other)
        return True

    def review(self, now: float, size: int, note: Callable[[Any, str], None]) -> list[Attempt]:
        """Queues the slow items for a further worker, and returns the attempts that are stuck."""
        typical = {kind: statistics.median(times) for kind, times in self._seconds.items()}
        self.stalled = set()
        stuck = []
        for attempt in self.running:
            far = _FAR_LONGER * typical.get(type(attempt.task.item), 0)
            quiet = attempt.pulse.quiet
            idle = attempt.pulse.idle
            # With no peer to go by, an item that computes may well be like all the others.
            silent = quiet if far or idle is None else idle
            if silent > max(_STALLED * self._limit, far):
                self.stalled.add(attempt)
            if quiet > max(self._limit, far) or (idle or 0) > max(
                _STUCK_IF_IDLE * self._limit, far
            ):
                stuck.append(attempt)
        for attempt in self.running:
            task = attempt.task
            if task.failures or len(task.running) == TRIES or attempt is not task.running[0]:
                continue
            usual = typical.get(type(task.item), 0)
            if self.stalled.issuperset(task.running):
                reason = f"no progress for {duration(attempt.pulse.quiet)}"
            elif usual and self._is_late(attempt, now, usual, size):
                taken = duration(now - attempt.started)
                reason = f"not done after {taken}, while its peers took about {duration(usual)}"
            else:
                continue
            if task not in self.again:
                self.again.append(task)
                note(
                    task.item, f"{reason}; another worker tries it too, and the first result counts"
                )
        return stuck

    def _is_late(self, attempt: Attempt, now: float, usual: float, size: int) -> bool:
        """Whether it lags far behind most of its peers, while a worker has nothing to do."""
        return (
            len(attempt.task.running) == 1
            and now - attempt.started > max(_LATE * self._limit, _FAR_LONGER * usual)
            and self._finished[type(attempt.task.item)] >= len(self.running)
            and len(self.running) + self.waiting < size
        )

    def _forget(self, attempt: Attempt) -> None:
        del self.running[attempt]
        self.stalled.discard(attempt)
