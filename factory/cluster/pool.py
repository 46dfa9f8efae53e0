"""Maps a function over items on many workers, and survives those that crash or get stuck.

A pool holds no state that matters: lost work is simply done again. So the function must be safe to
run twice, even at once.
"""

import time
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self, TypeVar

from factory.basics.errors import ClusterError, StorageError
from factory.basics.progress import SILENT, Progress
from factory.basics.text import duration
from factory.cluster.outcomes import Failure
from factory.cluster.pulse import Pulse
from factory.cluster.schedule import TRIES, Attempt, Schedule, Task
from factory.cluster.traces import Trace, TraceLog, without_secrets
from factory.cluster.waiting import STUCK_ADVICE, stuck_limit
from factory.storage import Location
from factory.storage.lease import Lease

POLL = 1.0  # the most seconds that `_collect` waits
_REVIEWS = 180  # within the limit for being stuck: by default, one every five seconds

Item = TypeVar("Item")
Result = TypeVar("Result")


class Pool(ABC):
    """What all pools share. A subclass says where the workers run.

    Without a `size`, there is one worker for each CPU. Failure logs go into the folder `job`.
    """

    survives_crashes = True  # of native code in its workers

    def __init__(
        self,
        size: int | None = None,
        progress: Progress = SILENT,
        *,
        use_gpus: bool = False,
        job: Location | None = None,
    ) -> None:
        self.seconds: dict[str, float] = defaultdict(float)  # of all workers, by activity
        self.last_had_gpu = False  # whether a GPU's worker produced the latest outcome
        self.last_was_doubled = False  # whether two workers ran the latest item at once
        self._size = size
        self._progress = progress
        self._use_gpus = use_gpus
        self._log = TraceLog(job, progress)

    @staticmethod
    def connected() -> AbstractContextManager[None]:
        """What must last from before such a pool is made until after it is released."""
        return nullcontext()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    @abstractmethod
    def release(self) -> None:
        """Ends the workers for good, so that their CPUs are free for others."""

    def check_nodes(self, source: Location, lease: Lease | None = None) -> None:  # noqa: B027
        """Raises unless any other machines see `source`, and can write beside the lease."""

    def warm_up_gpus(self) -> None:  # noqa: B027 (most pools have none)
        """Starts workers on the free GPUs, which get no work until `use_gpus`."""

    def use_gpus(self) -> None:
        """From now on, each GPU of the cluster gets a worker too."""
        self._use_gpus = True

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of CPUs that the pool may use."""

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        name: Callable[[Item], str] = str,
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Yields (item, outcome) in order of completion. `name` names an item in messages.

        A storage or cluster error is raised instead, since no item is at fault.
        """
        return self.work_through(function, deque(items), name)

    def map_all(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        name: Callable[[Item], str] = str,
    ) -> Iterator[tuple[Item, Result]]:
        """Like `map`, but raises as soon as an item has failed for good."""
        for item, outcome in self.map(function, items, name):
            if isinstance(outcome, Failure):
                raise outcome.as_error(name(item))
            yield item, outcome

    def work_through(
        self,
        function: Callable[[Item], Result],
        queue: deque[Item],
        name: Callable[[Item], str] = str,
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Like `map`, but the caller may add to the queue after each outcome."""

        def note(item: Item, text: str) -> None:
            self._progress.note(without_secrets(f"{name(item)}: {text}"))

        schedule = Schedule(queue, stuck_limit())
        between_reviews = stuck_limit() / _REVIEWS
        reviewed_at = time.monotonic()
        with self._shared(function) as shared:
            try:
                while schedule.waiting or schedule.running:
                    self._dispatch(shared, schedule)
                    ended = self._collect()
                    now = time.monotonic()  # before the caller takes its time over the outcomes
                    yield from self._settle(schedule, ended, now)
                    if now > reviewed_at + between_reviews:
                        self._take_pulses(schedule, started_before=reviewed_at)
                        reviewed_at = now
                        stuck = schedule.review(now, self.size, note)
                        self._drop(stuck)
                        yield from self._settle(schedule, [(a, _stuck(a)) for a in stuck], now)
            finally:
                self._drop(list(schedule.running))

    @abstractmethod
    def _shared(self, function: Callable[[Any], Any]) -> AbstractContextManager[Any]:
        """Makes the function ready for `_dispatch`."""

    @abstractmethod
    def _dispatch(self, function: Any, schedule: Schedule) -> None:
        """Starts as many of the waiting items as there are workers for."""

    @abstractmethod
    def _collect(self) -> list[tuple[Attempt, Any]]:
        """Waits briefly, and returns the attempts that have ended, with their outcomes."""

    @abstractmethod
    def _pulse(self, attempt: Attempt) -> Pulse:
        """The latest that is known of a running attempt. It must not block."""

    @abstractmethod
    def _drop(self, attempts: list[Attempt]) -> None:
        """Stops those of the attempts that still run."""

    def _settle(
        self, schedule: Schedule, ended: list[tuple[Attempt, Any]], now: float
    ) -> Iterator[tuple[Any, Any]]:
        for attempt, outcome in ended:
            if attempt not in schedule.running:  # another worker was first
                continue
            if isinstance(outcome, StorageError | ClusterError):
                raise outcome
            if schedule.end(attempt, outcome, now):
                task = attempt.task
                self._drop(task.running)
                self.last_had_gpu = attempt.has_gpu
                self.last_was_doubled = task.was_doubled
                is_given_up = isinstance(outcome, Failure) and outcome.is_retryable
                yield task.item, self._given_up(task) if is_given_up else outcome

    def _take_pulses(self, schedule: Schedule, started_before: float) -> None:
        for attempt in schedule.running:
            if attempt.started < started_before:
                attempt.pulse = self._pulse(attempt)

    def _given_up(self, task: Task) -> Failure:
        traces = [failure.trace for failure in task.failures if failure.trace]
        log = self._log.write(task.item, traces)
        last = task.failures[-1]
        cause = f"given up after {TRIES} tries: {last.cause}"
        return Failure(cause, True, log=log, worker_died=last.worker_died)


def _stuck(attempt: Attempt) -> Failure:
    cause = f"stuck, with no progress for {duration(attempt.pulse.quiet)}"
    stack = attempt.pulse.stack or "its worker did not answer\n"
    trace = Trace(attempt.node, without_secrets(f"{cause}:\n{stack}"))
    return Failure(f"{cause} ({STUCK_ADVICE})", is_retryable=True, trace=trace)
