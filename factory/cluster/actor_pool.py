"""A pool of Ray actors, one for each CPU, which follows the nodes that join and leave."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from factory.basics.errors import ClusterError, FactoryError
from factory.cluster import connection, demand, plugins, preflight
from factory.cluster.outcomes import Failure
from factory.cluster.pool import POLL, Pool
from factory.cluster.pulse import Pulse
from factory.cluster.schedule import TRIES, Attempt, Schedule
from factory.cluster.traces import OUT_OF_MEMORY, Trace, is_out_of_memory, last_line
from factory.cluster.waiting import START_SECONDS, Wait
from factory.cluster.worker import Worker
from factory.storage import Location
from factory.storage.lease import Lease

_CPUS_A_GPU = 4  # CPUs that decode for each GPU; more would only wait for it
_BETWEEN_RELAYS = 120.0  # seconds; when the storage is away, all the actors say the same


@dataclass(eq=False)
class _Actor:
    handle: Any
    has_gpu: bool
    node: str = ""  # known once it has started
    failed_starts: int = 0  # of the actors that it replaces
    question: tuple[ray.ObjectRef, float] | None = None  # for its pulse, and when that was asked


class ActorPool(Pool):
    """With a `size`, actors that do not fit yet stay pending, which makes an autoscaler add nodes.

    With `use_gpus`, each working GPU gets one actor on the same queue, in place of a few others.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._shipment = plugins.shipment()
        self._actors: set[_Actor] = set()
        self._idle: deque[_Actor] = deque()  # GPU actors go at the end, and are taken first
        self._starting: dict[ray.ObjectRef, _Actor] = {}
        self._warming: dict[ray.ObjectRef, _Actor] = {}  # on GPUs that are not in use yet
        self._busy: dict[Attempt, tuple[_Actor, ray.ObjectRef]] = {}
        self._parked: list[_Actor] = []
        self._on_gpus: list[_Actor] = []  # whether idle, starting or busy
        self._broken_gpus: list[_Actor] = []  # kept alive, so that no new actor gets their GPUs
        self._spares: set[_Actor] = set()  # these stand in for stalled ones, which hold the CPUs
        self._failed_starts = {False: 0, True: 0}  # in a row, without and with a GPU
        self._resources: dict[str, float] = {}
        self._counted_at = -float("inf")
        self._relayed_at = -float("inf")
        self._for_a_cpu = Wait("a node with a free CPU", self._progress)
        self._for_a_start = Wait("a worker to start", self._progress, usual=START_SECONDS)

    @staticmethod
    def connected() -> AbstractContextManager[None]:
        return connection.connected()

    def check_nodes(self, source: Location, lease: Lease | None = None) -> None:
        preflight.check_nodes(source, self._progress, lease)

    def warm_up_gpus(self) -> None:
        if not (self._use_gpus or self._warming):
            for _ in range(min(int(ray.available_resources().get("GPU", 0)), self.size)):
                actor = self._new_actor(has_gpu=True)
                self._warming[actor.handle.ready.remote()] = actor

    def use_gpus(self) -> None:
        """Waits for the free GPUs' actors, or the idle CPU actors would take all of a short job."""
        self.warm_up_gpus()
        super().use_gpus()
        warming = self._warming
        self._warming = {}
        self._on_gpus += warming.values()
        self._starting |= warming
        if warming:
            for greeted in ray.wait([*warming], num_returns=len(warming), timeout=START_SECONDS)[0]:
                self._admit(greeted)
            idle = self._idle
            self._idle = deque()
            for actor in idle:  # some must now make way
                self._rest(actor)

    def release(self) -> None:
        self._busy.clear()
        while self._actors:
            ray.kill(self._actors.pop().handle)

    @property
    def size(self) -> int:
        present = max(self._count("CPU"), 1)
        if self._size and connection.is_private():
            return min(self._size, present)
        return self._size or present

    @cached_property
    def _may_get_gpus(self) -> bool:
        return demand.is_autoscaled()

    def _count(self, kind: str) -> int:
        if time.monotonic() > self._counted_at + 1:
            before = self._resources.get("CPU", 0)
            self._resources = ray.cluster_resources()
            if self._resources.get("CPU", 0) > before:  # actors may well start on a new node
                self._failed_starts[False] = 0
            self._counted_at = time.monotonic()
        return int(self._resources.get(kind, 0))

    def _cpus_a_gpu(self) -> int:
        return max(min(_CPUS_A_GPU, self.size // max(self._count("GPU"), 1)), 1)

    def _shared(self, function: Callable[[Any], Any]) -> AbstractContextManager[Any]:
        self._for_a_cpu.reset()
        self._for_a_start.reset()
        return nullcontext([ray.put(function)])

    def _dispatch(self, function: Any, schedule: Schedule) -> None:
        for spare in [a for a in self._spares if a in self._idle][len(schedule.stalled) :]:
            self._idle.remove(spare)
            self._end(spare)
        while schedule.waiting and self._idle:
            # An item that has failed goes to a CPU if it can: it may be too large for a GPU.
            is_again = bool(schedule.again) and not (schedule.queue and self._idle[0].has_gpu)
            attempt = schedule.start(time.monotonic(), is_again)
            actor = self._idle_elsewhere(attempt) if is_again else self._idle.pop()
            attempt.node = actor.node
            attempt.has_gpu = actor.has_gpu
            cpus = self._cpus_a_gpu() if actor.has_gpu else 1
            self._busy[attempt] = actor, actor.handle.run.remote(function, attempt.task.item, cpus)
        if schedule.waiting:
            self._grow(schedule.waiting, len(schedule.stalled))
        self._check_the_wait()

    def _idle_elsewhere(self, attempt: Attempt) -> _Actor:
        """Takes an idle actor, if possible not from a node on which the item is slow."""
        slow = {other.node for other in attempt.task.running}
        actor = min(self._idle, key=lambda actor: (actor.node in slow, actor.has_gpu))
        self._idle.remove(actor)
        return actor

    def _check_the_wait(self) -> None:
        if self._busy:
            self._for_a_cpu.reset()
            self._for_a_start.reset()
        elif connection.is_private() or ray.available_resources().get("CPU"):
            self._for_a_start.check()
        else:
            self._for_a_cpu.check()

    def _grow(self, waiting: int, stalled: int) -> None:
        if self._use_gpus and self._failed_starts[True] < TRIES:
            # A pending GPU actor makes an autoscaler add a GPU. No work waits for that actor.
            gpus = max(self._count("GPU"), self._may_get_gpus)
            for _ in range(min(gpus - len(self._broken_gpus), self.size) - len(self._on_gpus)):
                self._on_gpus.append(self._start(has_gpu=True))
        if self._failed_starts[False] >= TRIES and self._busy:
            return
        others = sum(map(len, (self._on_gpus, self._warming, self._broken_gpus, self._spares)))
        room = self.size - (len(self._actors) - others)
        starting = sum(not actor.has_gpu for actor in self._starting.values())
        for _ in range(min(room, waiting - starting)):
            self._start(has_gpu=False)
        for _ in range(min(stalled - len(self._spares), waiting)):
            self._spares.add(self._start(has_gpu=False, is_spare=True))

    def _start(self, has_gpu: bool, is_spare: bool = False) -> _Actor:
        actor = self._new_actor(has_gpu, is_spare)
        self._await(actor)
        return actor

    def _new_actor(self, has_gpu: bool, is_spare: bool = False) -> _Actor:
        resources = {"num_cpus": int(not (has_gpu or is_spare)), "num_gpus": int(has_gpu)}
        handle = Worker.options(**resources).remote(self._shipment)  # type: ignore[attr-defined]
        actor = _Actor(handle, has_gpu, failed_starts=self._failed_starts[has_gpu])
        self._actors.add(actor)
        return actor

    def _await(self, actor: _Actor) -> None:
        self._starting[actor.handle.ready.remote()] = actor

    def _collect(self) -> list[tuple[Attempt, Any]]:
        attempts = {call: attempt for attempt, (_, call) in self._busy.items()}
        pending = [*attempts, *self._starting]
        started = time.monotonic()
        ray.wait(pending, timeout=POLL)
        self.seconds["waiting"] += len(self._idle) * (time.monotonic() - started)
        ended = []
        # All the finished calls at once: one wait each is slow with thousands of actors.
        for call in ray.wait(pending, num_returns=len(pending), timeout=0)[0]:
            if call in attempts:
                ended.append((attempts[call], self._outcome(attempts[call])))
            else:
                self._admit(call)
        return ended

    def _admit(self, greeted: ray.ObjectRef) -> None:
        """Handles an actor's reply to `ready`: puts it to use, unless it or its GPU failed."""
        actor = self._starting.pop(greeted)
        is_new = not actor.node
        try:
            actor.node, why_gpu_fails = ray.get(greeted)
        except RayError as error:
            self._end(actor)
            if is_new:
                self._failed_to_start(actor, error)
            return
        if is_new:
            self._failed_starts[actor.has_gpu] = 0
        if why_gpu_fails:
            if not self._broken_gpus:
                self._progress.note(demand.gpu_failure(why_gpu_fails))
            self._on_gpus.remove(actor)
            self._broken_gpus.append(actor)
        else:
            self._rest(actor)

    def _failed_to_start(self, actor: _Actor, error: RayError) -> None:
        """Raises, unless another try may succeed, or the work can go on without that actor."""
        is_final = getattr(error, "actor_init_failed", False) or "runtime env" in str(error).lower()
        before = self._failed_starts[actor.has_gpu]
        self._failed_starts[actor.has_gpu] = max(before, actor.failed_starts + 1)
        if not is_final and (actor.failed_starts + 1 < TRIES or actor.failed_starts < before):
            return
        log = self._log.write("a worker's start", [Trace.of(error, "see below")])
        cause = last_line(error) if is_final else f"{_death(error)}, {TRIES} times running"
        failure = Failure(f"a worker could not start: {cause}", log=log)
        if is_final:
            raise FactoryError(str(failure)) from None
        if actor.has_gpu:
            self._progress.note(demand.gpu_failure(str(failure)))
        elif self._busy or self._idle:
            self._progress.note(f"going on with fewer workers, since {failure}")
        else:
            raise ClusterError(str(failure)) from None

    def _rest(self, actor: _Actor) -> None:
        """Marks an actor as idle, or parks it so that a GPU actor can use its CPU.

        A GPU actor reserves no CPU, or it could never start on a node that is already full.
        Instead, some CPU actors on its node are parked: they hold their CPUs and get no work.
        """
        gpus = 0 if actor in self._spares else sum(a.node == actor.node for a in self._on_gpus)
        if actor.has_gpu:
            self._idle.append(actor)
        elif gpus and sum(a.node == actor.node for a in self._parked) < gpus * self._cpus_a_gpu():
            self._parked.append(actor)
        else:
            self._idle.appendleft(actor)

    def _end(self, actor: _Actor) -> None:
        ray.kill(actor.handle)
        self._actors.remove(actor)
        self._spares.discard(actor)
        if actor.has_gpu:
            self._on_gpus.remove(actor)
            while self._parked:
                self._await(self._parked.pop())

    def _outcome(self, attempt: Attempt) -> Any:
        actor, call = self._busy.pop(attempt)
        actor.question = None
        try:
            outcome, seconds = ray.get(call)
        except RayError as error:
            self._end(actor)
            # The idle actors may be dead too. Ping them, so that they use up no item's tries.
            while self._idle:
                self._await(self._idle.pop())
            return Failure(_death(error), True, Trace.of(error, actor.node), worker_died=True)
        for activity, spent in seconds.items():
            self.seconds[activity] += spent
        if actor.has_gpu and isinstance(outcome, Failure) and outcome.is_retryable:
            self._end(actor)  # a CUDA error can leave the process unusable
        else:
            self._rest(actor)
        return outcome

    def _pulse(self, attempt: Attempt) -> Pulse:
        actor, _ = self._busy[attempt]
        pulse = attempt.pulse
        if actor.question:
            answer, asked_at = actor.question
            if not ray.wait([answer], timeout=0)[0]:
                return Pulse(quiet=time.monotonic() - asked_at, idle=None)
            with suppress(RayError):  # its item's call fails too
                pulse = ray.get(answer)
            if pulse.waiting_for and time.monotonic() > self._relayed_at + _BETWEEN_RELAYS:
                self._progress.note(f"on {actor.node.partition(',')[0]}: {pulse.waiting_for}")
                self._relayed_at = time.monotonic()
        actor.question = actor.handle.pulse.remote(), time.monotonic()
        return pulse

    def _drop(self, attempts: list[Attempt]) -> None:
        for attempt in attempts:
            if attempt in self._busy:
                self._end(self._busy.pop(attempt)[0])


def _death(error: RayError) -> str:
    if is_out_of_memory(error):
        return OUT_OF_MEMORY
    return last_line(error) if isinstance(error, RayTaskError) else "its worker died"
