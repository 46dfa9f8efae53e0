"""A pool of Ray actors, one per CPU, that works through a queue and survives losing actors.

The pool holds no results and no state that matters: lost work is simply retried.
"""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import ray
from ray.exceptions import RayError, RayTaskError

from factory.basics.errors import ClusterError, FactoryError, StorageError
from factory.basics.progress import SILENT, Progress
from factory.cluster import connection, demand, plugins
from factory.cluster.traces import Trace, TraceLog
from factory.cluster.worker import Failure, Worker
from factory.storage import Location, redact

TRIES = 3
_CPUS_A_GPU = 4  # CPUs that decode for each GPU; more would only wait for it

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(eq=False)
class _Actor:
    handle: Any
    has_gpu: bool
    node: str = ""


class _Attempt(NamedTuple):
    item: Any
    failures: tuple[Failure, ...] = ()  # of the attempts before it


class ActorPool:
    """Maps a function over items on Ray actors, and retries items that hit a crash or a bug.

    Without a `size`, it has one actor per CPU, and grows as nodes join. With a `size`, actors that
    do not fit yet stay pending, which makes an autoscaler add nodes. With `use_gpus`, each working
    GPU gets one actor on the same queue, in place of a few CPU actors. Failure logs go into the
    folder `job`.
    """

    def __init__(
        self,
        size: int | None = None,
        progress: Progress = SILENT,
        *,
        use_gpus: bool = False,
        job: Location | None = None,
    ) -> None:
        self.seconds: dict[str, float] = defaultdict(float)  # of all actors, by activity
        self.last_had_gpu = False  # whether a GPU actor produced the latest outcome
        self._size = size
        self._progress = progress
        self._use_gpus = use_gpus
        self._may_get_gpus = use_gpus and demand.is_autoscaled()
        self._log = TraceLog(job, progress)
        self._shipment = plugins.shipment()
        self._idle: deque[_Actor] = deque()  # GPU actors go at the end, and are taken first
        self._starting: dict[ray.ObjectRef, _Actor] = {}
        self._busy: dict[ray.ObjectRef, tuple[_Actor, _Attempt]] = {}
        self._parked: list[_Actor] = []
        self._on_gpus: list[_Actor] = []  # whether idle, starting or busy
        self._broken_gpus: list[_Actor] = []  # kept alive, so that no new actor gets their GPUs
        self._resources: dict[str, float] = {}
        self._counted_at = -float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        busy = (actor for actor, _ in self._busy.values())
        for actor in [
            *self._idle,
            *self._starting.values(),
            *busy,
            *self._parked,
            *self._broken_gpus,
        ]:
            ray.kill(actor.handle)

    @property
    def size(self) -> int:
        """The number of CPUs that the pool may use."""
        present = max(self._count("CPU"), 1)
        if self._size and connection.is_private():
            return min(self._size, present)
        return self._size or present

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Yields (item, outcome) in order of completion.

        A storage or cluster error is raised instead, since no item is at fault.
        """
        return self.work_through(function, deque(items))

    def map_all(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        """Like `map`, but raises as soon as an item has failed for good."""
        for item, outcome in self.map(function, items):
            if isinstance(outcome, Failure):
                raise FactoryError(str(outcome))
            yield item, outcome

    def work_through(
        self, function: Callable[[Item], Result], queue: deque[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Like `map`, but the caller may add to the queue after each outcome."""
        shipped = ray.put(function)
        again: deque[_Attempt] = deque()
        wait = None
        while queue or again or self._busy:
            self._dispatch(shipped, queue, again)
            self._grow(len(queue) + len(again))
            if self._busy or ray.available_resources().get("CPU") or connection.is_private():
                wait = None
            else:
                wait = wait or demand.Wait("a node with a free CPU", self._progress)
                wait.check()
            for finished in self._next_finished():
                if finished in self._starting:
                    self._admit(finished)
                    continue
                (item, failures), outcome = self._collect(finished)
                if isinstance(outcome, StorageError | ClusterError):
                    raise outcome
                if not (isinstance(outcome, Failure) and outcome.is_retryable):
                    yield item, outcome
                elif len(failures) + 1 < TRIES:
                    again.append(_Attempt(item, (*failures, outcome)))
                else:
                    yield item, self._given_up(item, [*failures, outcome])

    def _count(self, kind: str) -> int:
        if time.monotonic() > self._counted_at + 1:
            self._resources = ray.cluster_resources()
            self._counted_at = time.monotonic()
        return int(self._resources.get(kind, 0))

    def _cpus_a_gpu(self) -> int:
        return max(min(_CPUS_A_GPU, self.size // max(self._count("GPU"), 1)), 1)

    def _dispatch(self, function: ray.ObjectRef, queue: deque[Any], again: deque[_Attempt]) -> None:
        while (queue or again) and self._idle:
            # An item that has failed goes to a CPU if it can: it may be too large for a GPU.
            if again and not (queue and self._idle[0].has_gpu):
                actor = self._idle.popleft()
                attempt = again.popleft()
            else:
                actor = self._idle.pop()
                attempt = _Attempt(queue.popleft())
            cpus = self._cpus_a_gpu() if actor.has_gpu else 1
            self._busy[actor.handle.run.remote(function, attempt.item, cpus)] = actor, attempt

    def _grow(self, waiting: int) -> None:
        if not waiting:
            return
        if self._use_gpus:
            # A pending GPU actor makes an autoscaler add a GPU. No work waits for that actor.
            gpus = max(self._count("GPU"), self._may_get_gpus)
            for _ in range(min(gpus - len(self._broken_gpus), self.size) - len(self._on_gpus)):
                self._on_gpus.append(self._start(has_gpu=True))
        actors = len(self._idle) + len(self._starting) + len(self._busy) + len(self._parked)
        room = self.size - (actors - len(self._on_gpus))
        starting = sum(not actor.has_gpu for actor in self._starting.values())
        for _ in range(min(room, waiting - starting)):
            self._start(has_gpu=False)

    def _start(self, has_gpu: bool) -> _Actor:
        resources = {"num_cpus": int(not has_gpu), "num_gpus": int(has_gpu)}
        actor = _Actor(Worker.options(**resources).remote(self._shipment), has_gpu)  # type: ignore[attr-defined]
        self._await(actor)
        return actor

    def _await(self, actor: _Actor) -> None:
        self._starting[actor.handle.ready.remote()] = actor

    def _next_finished(self) -> list[ray.ObjectRef]:
        """Returns all finished calls at once: one wait each is slow with thousands of actors."""
        pending = [*self._busy, *self._starting]
        started = time.monotonic()
        ray.wait(pending, timeout=1)
        self.seconds["waiting"] += len(self._idle) * (time.monotonic() - started)
        return ray.wait(pending, num_returns=len(pending), timeout=0)[0]

    def _admit(self, greeted: ray.ObjectRef) -> None:
        """Handles an actor's reply to `ready`: puts it to use, unless it or its GPU failed."""
        actor = self._starting.pop(greeted)
        try:
            actor.node, why_gpu_fails = ray.get(greeted)
        except RayError as error:
            self._end(actor)
            if getattr(error, "actor_init_failed", False) or "runtime env" in str(error).lower():
                log = self._log.write("a worker's start", [Trace.of(error, "see below")])
                failure = Failure(f"a worker could not start: {last_line(error)}", log=log)
                raise FactoryError(str(failure)) from None
            return
        if why_gpu_fails:
            if not self._broken_gpus:
                self._progress.note(demand.gpu_failure(why_gpu_fails))
            self._on_gpus.remove(actor)
            self._broken_gpus.append(actor)
        else:
            self._rest(actor)

    def _rest(self, actor: _Actor) -> None:
        """Marks an actor as idle, or parks it so that a GPU actor can use its CPU.

        A GPU actor reserves no CPU, or it could never start on a node that is already full.
        Instead, some CPU actors on its node are parked: they hold their CPUs and get no work.
        """
        gpus = sum(other.node == actor.node for other in self._on_gpus)
        if actor.has_gpu:
            self._idle.append(actor)
        elif gpus and sum(a.node == actor.node for a in self._parked) < gpus * self._cpus_a_gpu():
            self._parked.append(actor)
        else:
            self._idle.appendleft(actor)

    def _end(self, actor: _Actor) -> None:
        ray.kill(actor.handle)
        if actor.has_gpu:
            self._on_gpus.remove(actor)
            while self._parked:
                self._await(self._parked.pop())

    def _collect(self, result: ray.ObjectRef) -> tuple[_Attempt, Any]:
        actor, attempt = self._busy.pop(result)
        self.last_had_gpu = actor.has_gpu
        try:
            outcome, seconds = ray.get(result)
        except RayError as error:
            self._end(actor)
            # The idle actors may be dead too. Ping them, so that they do not use up an item's
            # retries.
            while self._idle:
                self._await(self._idle.pop())
            cause = last_line(error) if isinstance(error, RayTaskError) else "its worker died"
            return attempt, Failure(cause, True, Trace.of(error, actor.node))
        for activity, spent in seconds.items():
            self.seconds[activity] += spent
        if actor.has_gpu and isinstance(outcome, Failure) and outcome.is_retryable:
            self._end(actor)  # a CUDA error can leave the process unusable
        else:
            self._rest(actor)
        return attempt, outcome

    def _given_up(self, item: Any, failures: list[Failure]) -> Failure:
        log = self._log.write(item, [failure.trace for failure in failures if failure.trace])
        return Failure(f"given up after {TRIES} tries: {failures[-1].cause}", True, log=log)


def last_line(error: BaseException) -> str:
    """The cause, without the remote traceback that Ray puts before it."""
    return redact((str(error).strip() or type(error).__name__).splitlines()[-1])
