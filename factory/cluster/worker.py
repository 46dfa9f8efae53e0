"""The actor that `ActorPool` runs, and the failures that it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray

from factory.basics import device, timing
from factory.basics.errors import ClusterError, FactoryError, StorageError
from factory.basics.process import prepare_process
from factory.basics.threads import limit_threads
from factory.cluster import plugins
from factory.cluster.traces import Trace, this_node, without_secrets
from factory.storage import Location

_own_cpus = 1


def own_cpus() -> int:
    """Returns how many CPUs the calling actor may use for its current item."""
    return _own_cpus


@dataclass(frozen=True)
class Failure:
    """Why an item failed. `is_retryable` means that a retry might succeed."""

    cause: str
    is_retryable: bool = False
    trace: Trace | None = None  # of a bug, or of a worker's death
    log: Location | None = None

    def __str__(self) -> str:
        return f"{self.cause}; see {self.log}" if self.log else self.cause


class WorkerInfo(NamedTuple):
    node: str
    why_gpu_fails: str | None


@ray.remote(scheduling_strategy="SPREAD")
class Worker:
    def __init__(self, shipment: bytes) -> None:
        plugins.receive(shipment)
        limit_threads(1)
        prepare_process()

    def ready(self) -> WorkerInfo:
        return WorkerInfo(this_node(), device.why_gpu_fails() if ray.get_gpu_ids() else None)

    def run(
        self, function: Callable[[Any], Any], item: Any, cpus: int
    ) -> tuple[Any, dict[str, float]]:
        """Returns the result or failure, and the seconds spent on each activity."""
        return _outcome(function, item, cpus), timing.collect()


def _outcome(function: Callable[[Any], Any], item: Any, cpus: int) -> Any:
    """Returns errors instead of raising them, so that Ray does not wrap them in tracebacks."""
    global _own_cpus  # set here, since Ray gives the actor's class its own copy of the globals
    _own_cpus = cpus
    try:
        return function(item)
    except (StorageError, ClusterError) as error:
        return error
    except FactoryError as error:
        return Failure(str(error))
    except Exception as error:
        cause = without_secrets(f"{type(error).__name__}: {error}")
        return Failure(cause, is_retryable=True, trace=Trace.of(error))
