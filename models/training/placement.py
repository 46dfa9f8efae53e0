"""How a cluster is divided between training workers and the readers that decode for them."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

import ray
from ray.exceptions import RayError

from factory.basics.errors import FactoryError, UsageError
from factory.basics.progress import Progress
from factory.basics.text import counted
from factory.cluster import connection, demand
from factory.cluster.waiting import Wait

_MOST_CPU_WORKERS = 8  # by default; beyond it, threads use the CPUs better than workers do
_THREADS_WORTH_KEEPING = 4  # a CPU worker keeps this many CPUs before it leaves any to readers
# With fewer patches a step, a worker spends longer on exchanging gradients than on computing them.
_FEWEST_ON_A_GPU = 16
_FEWEST_ON_A_CPU = 4


@dataclass(frozen=True)
class Placement:
    """How many workers and readers a run uses, and what each worker reserves."""

    workers: int
    cpus_each: int
    use_gpu: bool
    readers: int | None = None  # by default, as many as there are free CPUs
    can_grow: bool = False  # the cluster may autoscale, so ask even for readers that do not fit


def place(
    workers: int | None, readers: int | None, batch_size: int, use_gpu: bool, progress: Progress
) -> Placement:
    """Chooses the placement. It waits for the workers' nodes, whose size decides the CPU shares."""
    if workers and workers > batch_size:
        raise UsageError(f"{workers} workers cannot share a batch of {batch_size}")
    kind = "GPU" if use_gpu else "CPU"
    least = workers or 1
    each = {"CPU": 1, kind: 1}
    if connection.is_private() and least > demand.room_for(each):
        raise FactoryError(
            f"{counted(least, 'worker')} cannot fit: this cluster can hold at most "
            f"{demand.room_for(each)}, at one {kind} each"
        )
    wanted = f"room for {counted(least, 'worker')}, at one {kind} each"
    demand.obtain(least, each, Wait(wanted, progress, "; or give fewer --workers"))
    if workers is None:
        most = batch_size if use_gpu else min(_MOST_CPU_WORKERS, batch_size)
        workers = min(demand.room_for(each), most)
    share = demand.cpus_for_each(workers, each)
    cpus = cpus_kept(share, workers, readers, demand.room_for({"CPU": 1}), use_gpu)
    return Placement(workers, cpus, use_gpu, readers, can_grow=not connection.is_private())


def cpus_kept(share: int, workers: int, readers: int | None, cpus: int, use_gpu: bool) -> int:
    """How many of its `share` of the cluster's `cpus` a worker keeps. Readers get the rest."""
    if readers is not None:
        return max(min(share, (cpus - readers) // workers), 1)
    if use_gpu:
        return 2 if share >= 4 else 1  # one drives the GPU, and one gathers the batches
    return min(share, max(_THREADS_WORTH_KEEPING, share // 2))


def batch_warning(placement: Placement, batch_size: int, patches: int) -> str | None:
    """A warning if each worker's part of the batch is too small to be efficient."""
    each = batch_size // placement.workers
    fewest = _FEWEST_ON_A_GPU if placement.use_gpu else _FEWEST_ON_A_CPU
    if placement.workers == 1 or each * patches >= fewest:
        return None
    enough = math.ceil(fewest / patches) * placement.workers
    return (
        f"warning: a batch of {batch_size} leaves only {counted(each, 'image')} to each of "
        f"{placement.workers} workers, so they will mostly wait for each other; "
        f"give fewer --workers, or a batch_size of {enough} or more"
    )


class ReaderShare:
    """How many readers one worker may use now. It follows the nodes that join and leave."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._share = 0
        self._counted_at = -math.inf

    def __call__(self) -> int:
        if time.monotonic() > self._counted_at + 2:
            self._counted_at = time.monotonic()
            with suppress(RayError):  # the last count will do
                self._share = self._count()
        return self._share

    def _count(self) -> int:
        workers = self._placement.workers
        readers = self._placement.readers
        asked = math.ceil((readers or 0) / workers)
        if readers is not None and self._placement.can_grow:
            return asked
        cpus = int(ray.cluster_resources().get("CPU", 0))
        free = max(cpus // workers - self._placement.cpus_each, 0)
        return free if readers is None else min(free, asked)
