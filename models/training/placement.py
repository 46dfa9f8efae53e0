"""How many training workers a cluster gets, and what each of them holds."""

from dataclasses import dataclass

import ray
import torch

from factory import cluster
from factory.errors import FactoryError, UsageError
from factory.text import counted

_MOST_CPU_WORKERS = 8  # by default; beyond it, threads use the CPUs better than workers do


@dataclass(frozen=True)
class Placement:
    workers: int
    cpus_each: int
    use_gpu: bool


def place(workers: int | None, batch_size: int) -> Placement:
    nodes = [node["Resources"] for node in cluster.live_nodes()]
    kind = "GPU" if cluster.capacity("GPU") and _torch_has_cuda() else "CPU"
    most = min(cluster.capacity(kind), cluster.capacity("CPU"))
    if workers is None:
        present = max(min(int(ray.cluster_resources().get(kind, 0)), most), 1)
        workers = min(present, batch_size, present if kind == "GPU" else _MOST_CPU_WORKERS)
    if workers > most:
        raise FactoryError(
            f"{counted(workers, 'worker')} cannot fit: this cluster can hold at most {most}, "
            f"at one {kind} each"
        )
    if workers > batch_size:
        raise UsageError(f"{workers} workers cannot share a batch of {batch_size}")

    def fit(cpus: int) -> bool:
        return sum(min(n.get("CPU", 0) // cpus, n.get(kind, 0)) for n in nodes) >= workers

    largest = int(max(node.get("CPU", 0) for node in nodes))
    return Placement(workers, max(filter(fit, range(1, largest + 1)), default=1), kind == "GPU")


def _torch_has_cuda() -> bool:
    """A CPU build of torch leaves a cluster's GPUs alone. The driver itself needs no GPU."""
    return torch.backends.cuda.is_built()
