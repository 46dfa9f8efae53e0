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

from factory import cluster, plugins
from factory.errors import FactoryError, StorageError
from factory.storage import redact
from factory.threads import limit_threads, reuse_freed_memory

TRIES = 3

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    cause: str
    may_pass: bool = False


@ray.remote(num_cpus=1, scheduling_strategy="SPREAD")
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
        except StorageError as error:
            return error
        except FactoryError as error:
            return Failure(str(error))
        except Exception as error:
            return Failure(redact(f"{type(error).__name__}: {error}"), may_pass=True)


class Pool:
    """Without a `size`, it has one actor for each CPU, and grows as nodes join.

    With one, actors that do not fit yet stay pending, which is what makes an autoscaler act.
    """

    def __init__(self, size: int | None = None) -> None:
        self._size, self._shipment = size, plugins.shipment()
        self._idle: list[Any] = []
        self._starting: dict[ray.ObjectRef, Any] = {}
        self._busy: dict[ray.ObjectRef, tuple[Any, Any, int]] = {}  # actor, item, try
        self._cpus, self._cpus_seen = 0, -float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for actor in [*self._idle, *self._starting.values(), *(a for a, *_ in self._busy.values())]:
            ray.kill(actor)

    @property
    def size(self) -> int:
        if time.monotonic() > self._cpus_seen + 1:
            self._cpus = max(int(ray.cluster_resources().get("CPU", 0)), 1)
            self._cpus_seen = time.monotonic()
        if self._size and cluster.is_private():
            return min(self._size, self._cpus)
        return self._size or self._cpus

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Yields outcomes as they come. A storage error ends the map: it is no item's fault."""
        shipped, queue = ray.put(function), deque((item, 1) for item in items)
        while queue or self._busy:
            self._dispatch(shipped, queue)
            finished, _ = ray.wait([*self._busy, *self._starting], timeout=1)
            if finished and finished[0] in self._starting:
                self._admit(finished[0])
            elif finished:
                item, attempt, outcome = self._collect(finished[0])
                if isinstance(outcome, StorageError):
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
            self._await(Worker.remote(self._shipment))  # type: ignore[attr-defined]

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
        self._idle.append(actor)
        return item, attempt, outcome


def last_line(error: BaseException) -> str:
    """The cause, without the remote traceback that Ray puts before it."""
    return redact((str(error).strip() or type(error).__name__).splitlines()[-1])
