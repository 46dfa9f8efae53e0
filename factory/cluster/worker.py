"""The actor that `ActorPool` runs."""

from typing import Any, NamedTuple

import ray

from factory.basics import device, timing
from factory.basics.process import prepare_process
from factory.basics.threads import limit_threads
from factory.cluster import plugins
from factory.cluster.outcomes import outcome_of
from factory.cluster.pulse import Monitor, Pulse
from factory.cluster.traces import this_node


class WorkerInfo(NamedTuple):
    node: str
    why_gpu_fails: str | None


@ray.remote(scheduling_strategy="SPREAD", concurrency_groups={"watch": 1})  # type: ignore[call-overload]
class Worker:
    def __init__(self, shipment: bytes) -> None:
        self._monitor: Monitor | None = None
        if not ray.get_gpu_ids():
            device.leave_gpus_alone()
        plugins.receive(shipment)
        prepare_process()

    def ready(self) -> WorkerInfo:
        limit_threads(1)  # here, since OpenMP's limit holds only for the thread that sets it
        return WorkerInfo(this_node(), device.why_gpu_fails() if ray.get_gpu_ids() else None)

    def run(
        self, stored: list[ray.ObjectRef], item: Any, cpus: int
    ) -> tuple[Any, dict[str, float]]:
        """Returns the result or failure, and the seconds spent on each activity.

        The function is in a list, so that Ray leaves it to be unpickled here, under the monitor.
        """
        self._monitor = Monitor()
        try:
            return outcome_of(ray.get(stored[0]), item, cpus), timing.collect()
        finally:
            self._monitor = None

    @ray.method(concurrency_group="watch")
    def pulse(self) -> Pulse:
        """Answers on a thread of its own, while `run` is at work."""
        monitor = self._monitor
        return monitor.pulse() if monitor else Pulse()
