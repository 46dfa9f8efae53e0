"""Decides which references a GPU scores: only as many at a time as it can keep up with.

A CPU actor asks for a slot when it starts to score a reference. If it gets none, it scores with the
CPU kernels.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError

from factory.basics.progress import Progress
from factory.basics.text import counted
from factory.building.gpu_scorer import MOST_REFERENCES, GpuScorer
from factory.building.scoring import KERNELS_COST
from factory.cluster import connection, demand, plugins
from factory.cluster.traces import Trace, TraceLog
from factory.cluster.waiting import START_SECONDS
from factory.storage import Location

_WARM_UP = 4  # the first few references may be slow on any GPU
_FULL = 0.9  # the target utilisation of a GPU; the rest absorbs bursts
# At a higher load, even an actor with a GPU to itself is better off without it.
_SLOWER_THAN_KERNELS = 1 + KERNELS_COST

_ScorerActor: Any = ray.remote(num_gpus=1, num_cpus=0)(GpuScorer)


def slots_for(loads: list[float]) -> int:
    """Returns how many references a GPU can score at once, given its recent loads.

    A load is the GPU's time to score an image, divided by the CPU actor's time to produce it.
    """
    if not loads:
        return 1  # until a reference has shown what it costs
    if min(loads) > _SLOWER_THAN_KERNELS and len(loads) > _WARM_UP:
        return 0
    return min(max(math.floor(_FULL / max(statistics.median(loads), 1e-6)), 1), MOST_REFERENCES)


@dataclass
class _Gpu:
    scorer: Any
    greeting: ray.ObjectRef
    is_usable: bool = False
    references: set[str] = field(default_factory=set)
    loads: deque[float] = field(default_factory=lambda: deque(maxlen=9))

    @property
    def free_slots(self) -> int:
        return slots_for(list(self.loads)) - len(self.references) if self.is_usable else 0


@ray.remote(num_cpus=0)
class Dispatcher:
    """Keeps one `GpuScorer` on each GPU as GPUs come and go, and hands out slots on them."""

    def __init__(self, shipment: bytes, may_get_gpus: bool) -> None:
        self._shipment = shipment
        self._may_get_gpus = may_get_gpus
        self._gpus: list[_Gpu] = []
        self._failure: str | None = None
        self._traces: deque[Trace] = deque(maxlen=20)
        self._start_scorers(spare=0)

    def take_slot(self, reference: str) -> Any:
        """Reserves a slot for the reference and returns its scorer, or None if all are full."""
        self.release_slot(reference)  # frees the slot of any actor that died on this reference
        self._poll_new_scorers()
        gpu = max(self._gpus, key=lambda gpu: gpu.free_slots, default=None)
        if gpu and gpu.free_slots > 0:
            gpu.references.add(reference)
            return gpu.scorer
        # A spare, pending scorer makes an autoscaler add a GPU. No work waits for that scorer.
        self._start_scorers(spare=int(self._may_get_gpus and not self._failure))
        return None

    def release_slot(
        self,
        reference: str,
        load: float | None = None,
        is_lost: bool = False,
        trace: Trace | None = None,
    ) -> None:
        """Frees the reference's slot and records its load, or replaces a scorer that died."""
        self._traces += [trace] if trace else []
        for gpu in [gpu for gpu in self._gpus if reference in gpu.references]:
            gpu.references.remove(reference)
            if is_lost:
                self._replace(gpu)
            else:
                gpu.scorer.release.remote(reference)
                gpu.loads += [] if load is None else [load]

    def failures(self) -> tuple[str | None, list[Trace]]:
        """Returns why a GPU was unusable, if one was, and the latest scoring errors."""
        self._poll_new_scorers()
        return self._failure, list(self._traces)

    def _start_scorers(self, spare: int) -> None:
        while len(self._gpus) < ray.cluster_resources().get("GPU", 0) + spare:
            scorer = _ScorerActor.remote(self._shipment)
            self._gpus.append(_Gpu(scorer, scorer.failure.remote()))

    def _replace(self, gpu: _Gpu) -> None:
        ray.kill(gpu.scorer)
        self._gpus.remove(gpu)
        self._start_scorers(spare=0)

    def _poll_new_scorers(self) -> None:
        """Polls new scorers. One with a broken GPU stays, so that no other starts on that GPU."""
        for gpu in [gpu for gpu in self._gpus if not gpu.is_usable]:
            if ray.wait([gpu.greeting], timeout=0)[0]:
                try:
                    failure = ray.get(gpu.greeting)
                except RayError:
                    self._replace(gpu)
                else:
                    gpu.is_usable = failure is None
                    self._failure = self._failure or failure


@contextmanager
def dispatching(use_gpus: bool) -> Iterator[Any]:
    """Yields the dispatcher actor, or None if no GPU can ever be used."""
    if not use_gpus or (connection.is_private() and not demand.room_for({"GPU": 1})):
        yield None
        return
    here = connection.on_node(ray.get_runtime_context().get_node_id())
    actor = Dispatcher.options(label_selector=here)  # type: ignore[attr-defined]
    dispatcher = actor.remote(plugins.shipment(), demand.is_autoscaled())
    try:
        yield dispatcher
    finally:
        ray.kill(dispatcher)  # its scorers end with it


def report(
    dispatcher: Any, on_gpus: int, rendered: int, root: Location, progress: Progress
) -> None:
    """Says what the GPUs did, and what went wrong with them."""
    try:
        reason, traces = ray.get(dispatcher.failures.remote(), timeout=START_SECONDS)
    except RayError as error:
        reason = None
        traces = [Trace.of(error, "the driver's")]
    if reason:
        progress.note(demand.gpu_failure(reason))
    if traces:
        log = TraceLog(root, progress).write("scoring on the GPUs", traces)
        progress.note(f"the kernels took over from a GPU that failed; see {log}")
    if on_gpus or demand.room_for({"GPU": 1}):
        progress.note(
            f"the GPUs scored {on_gpus:,} of {counted(rendered, 'reference')}, "
            "and the CPUs' kernels the rest"
        )
