"""How many training workers a cluster gets, and what each of them holds."""

from dataclasses import dataclass

from factory.basics.errors import FactoryError, UsageError
from factory.basics.progress import Progress
from factory.basics.text import counted
from factory.cluster import connection, demand

_MOST_CPU_WORKERS = 8  # by default; beyond it, threads use the CPUs better than workers do


@dataclass(frozen=True)
class Placement:
    workers: int
    cpus_each: int
    use_gpu: bool


def place(workers: int | None, batch_size: int, use_gpus: bool, progress: Progress) -> Placement:
    """Waits for the nodes, since their size decides each worker's share of CPUs."""
    if workers and workers > batch_size:
        raise UsageError(f"{workers} workers cannot share a batch of {batch_size}")
    use_gpu = use_gpus and demand.has_usable_gpu(progress)
    kind, least = "GPU" if use_gpu else "CPU", workers or 1
    each = {"CPU": 1, kind: 1}
    if connection.is_private() and least > demand.room_for(each):
        raise FactoryError(
            f"{counted(least, 'worker')} cannot fit: this cluster can hold at most "
            f"{demand.room_for(each)}, at one {kind} each"
        )
    wanted = f"room for {counted(least, 'worker')}, at one {kind} each"
    demand.obtain(least, each, demand.Wait(wanted, progress, "; or give fewer --workers"))
    if workers is None:
        workers = min(
            demand.room_for(each), batch_size if use_gpu else _MOST_CPU_WORKERS, batch_size
        )
    return Placement(workers, demand.cpus_for_each(workers, each), use_gpu)
