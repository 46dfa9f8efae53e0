"""Ray actors, one a CPU, that work through a queue and outlive the loss of any of them.

The pool holds no results and no state that matters: work that is lost is simply done again.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import ray
from ray.exceptions import RayError

from factory.basics.errors import ClusterError, FactoryError, StorageError
from factory.basics.progress import SILENT, Progress
from factory.basics.threads import limit_threads, reuse_freed_memory
from factory.cluster import connection, demand, plugins
from factory.storage import redact

TRIES = 3
_A_GPU = {"GPU": 1, "CPU": 1}

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    cause: str
    may_pass: bool = False


@ray.remote(scheduling_strategy="SPREAD")
class Worker:
    def __init__(self, shipment: bytes) -> None:
        plugins.receive(shipment)
        limit_threads(1)
        reuse_freed_memory()

    def ready(self) -> None:
        pass

    def run(self, function: Callable[[Any], Any], item: Any) -> Any:
        # Errors travel as values, which Ray does not wrap in its tracebacks.
        try:
            return function(item)
        except (StorageError, ClusterError) as error:
            return error
        except FactoryError as error:
            return Failure(str(error))
        except Exception as error:
            return Failure(redact(f"{type(error).__name__}: {error}"), may_pass=True)


class Pool:
    """Without a `size`, it has one actor for each CPU, and grows as nodes join.

    With one, actors that do not fit yet stay pending, which is what makes an autoscaler act.
    With `on_gpus`, each actor has a GPU instead, and the CPUs that go with it.
    """

    def __init__(
        self, size: int | None = None, progress: Progress = SILENT, *, on_gpus: bool = False
    ) -> None:
        self._progress, self._kind = progress, "GPU" if on_gpus else "CPU"
        self.cpus_each = demand.cpus_for_each(demand.room_for(_A_GPU), _A_GPU) if on_gpus else 1
        self._size, self._shipment = size, plugins.shipment()
        self._idle: list[Any] = []
        self._starting: dict[ray.ObjectRef, Any] = {}
        self._busy: dict[ray.ObjectRef, tuple[Any, Any, int]] = {}  # actor, item, try
        self._present, self._counted_at = 0, -float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for actor in [*self._idle, *self._starting.values(), *(a for a, *_ in self._busy.values())]:
            ray.kill(actor)

    @property
    def size(self) -> int:
        if time.monotonic() > self._counted_at + 1:
            self._present = max(int(ray.cluster_resources().get(self._kind, 0)), 1)
            self._counted_at = time.monotonic()
        if self._size and connection.is_private():
            return min(self._size, self._present)
        return self._size or self._present

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Yields outcomes as they come. A storage error ends the map: it is no item's fault."""
        shipped, queue = ray.put(function), deque((item, 1) for item in items)
        wait = None
        while queue or self._busy:
            self._dispatch(shipped, queue)
            if self._busy or ray.available_resources().get(self._kind) or connection.is_private():
                wait = None
            else:
                wait = wait or demand.Wait(f"a node with a free {self._kind}", self._progress)
                wait.check()
            finished, _ = ray.wait([*self._busy, *self._starting], timeout=1)
            if finished and finished[0] in self._starting:
                self._admit(finished[0])
            elif finished:
                item, attempt, outcome = self._collect(finished[0])
                if isinstance(outcome, StorageError | ClusterError):
                    raise outcome
                if not (isinstance(outcome, Failure) and outcome.may_pass):
                    yield item, outcome
                elif attempt < TRIES:
                    queue.append((item, attempt + 1))
                else:
                    yield item, Failure(f"given up after {TRIES} tries: {outcome.cause}", True)

    def map_all(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        """`map` for work that is useless unless all of it succeeds."""
        for item, outcome in self.map(function, items):
            if isinstance(outcome, Failure):
                raise FactoryError(outcome.cause)
            yield item, outcome

    def _dispatch(self, function: ray.ObjectRef, queue: deque[tuple[Any, int]]) -> None:
        while queue and self._idle:
            actor, (item, attempt) = self._idle.pop(), queue.popleft()
            self._busy[actor.run.remote(function, item)] = actor, item, attempt
        wanted = min(self.size - len(self._busy), len(queue))
        for _ in range(wanted - len(self._starting)):
            resources = {"num_cpus": self.cpus_each, "num_gpus": int(self._kind == "GPU")}
            self._await(Worker.options(**resources).remote(self._shipment))  # type: ignore[attr-defined]

    def _await(self, actor: Any) -> None:
        self._starting[actor.ready.remote()] = actor

    def _admit(self, greeting: ray.ObjectRef) -> None:
        actor = self._starting.pop(greeting)
        try:
            ray.get(greeting)
        except RayError as error:
            ray.kill(actor)
            if getattr(error, "actor_init_failed", False) or "runtime env" in str(error).lower():
                raise FactoryError(f"a worker could not start: {last_line(error)}") from None
        else:
            self._idle.append(actor)

    def _collect(self, result: ray.ObjectRef) -> tuple[Any, int, Any]:
        actor, item, attempt = self._busy.pop(result)
        try:
            outcome = ray.get(result)
        except RayError as error:
            ray.kill(actor)
            # Its idle neighbours may be dead too, and must not use up an item's tries.
            while self._idle:
                self._await(self._idle.pop())
            task_error = isinstance(error, ray.exceptions.RayTaskError)
            return (
                item,
                attempt,
                Failure(last_line(error) if task_error else "its worker died", True),
            )
        if self._kind == "GPU" and isinstance(outcome, Failure) and outcome.may_pass:
            ray.kill(actor)  # a CUDA error stays with its process
        else:
            self._idle.append(actor)
        return item, attempt, outcome


def last_line(error: BaseException) -> str:
    """The cause, without the remote traceback that Ray puts before it."""
    return redact((str(error).strip() or type(error).__name__).splitlines()[-1])
