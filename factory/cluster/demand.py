"""Requests CPUs and GPUs from a cluster that may have to scale up, and waits with a timeout.

An autoscaler adds nodes only for pending work. Its status then shows which nodes are launching.
"""

import time
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.placement_group import placement_group, remove_placement_group

from factory.basics import device
from factory.basics.errors import ClusterError
from factory.basics.progress import Progress
from factory.cluster import connection
from factory.cluster.waiting import Wait

Resources = dict[str, int]

_UNTIL_LAUNCH = 15.0  # three rounds of an autoscaler


def room_for(each: Resources) -> int:
    """Counts how many workers that need `each` fit on the live nodes, ignoring current use."""
    nodes = (node["Resources"] for node in connection.live_nodes())
    return int(sum(min(node.get(kind, 0) // each[kind] for kind in each) for node in nodes))


def cpus_for_each(count: int, each: Resources) -> int:
    """Returns the most CPUs per worker with which `count` workers still fit on the nodes."""
    sizes = (int(node["Resources"].get("CPU", 0)) for node in connection.live_nodes())
    shares = range(max(sizes), 0, -1)
    return next((cpus for cpus in shares if room_for(each | {"CPU": cpus}) >= count), 1)


def obtain(count: int, each: Resources, wait: Wait) -> None:
    """Makes the cluster scale up, and waits until `count` workers that need `each` fit."""
    if room_for(each) >= count:
        return
    group = placement_group([{kind: float(amount) for kind, amount in each.items()}] * count)
    try:
        while room_for(each) < count:
            wait.check()
            time.sleep(0.5)
    finally:
        remove_placement_group(group)


def has_usable_gpu(progress: Progress) -> bool:
    """Tests a GPU of the cluster, waiting if an autoscaler may add one. Reports why it fails."""
    if not (room_for({"GPU": 1}) or is_autoscaled()):
        return False
    trial = _try_gpu.remote()
    wait = Wait("a GPU", progress, "; --no-gpu does without")
    last_hope = 0.0
    answered = False
    try:
        while not (answered := bool(ray.wait([trial], timeout=1)[0])):
            if room_for({"GPU": 1}) or _is_launching_a_gpu():
                last_hope = wait.seconds
                wait.check()
            elif wait.seconds > last_hope + _UNTIL_LAUNCH:
                return False
        reason = ray.get(trial)
    except ClusterError as error:
        progress.note(f"using the CPUs: {error}")
        return False
    except RayError:
        reason = "the process that tried it died"
    finally:
        if not answered:  # cancelling a task as it ends can crash Ray's driver
            ray.cancel(trial)
    if reason:
        progress.note(gpu_failure(reason))
    return not reason


def gpu_failure(reason: str) -> str:
    return f"using the CPUs, since torch cannot use the GPU: {reason}"


@ray.remote(num_gpus=1, num_cpus=0, max_retries=1)
def _try_gpu() -> str | None:
    return device.why_gpu_fails()


def is_autoscaled() -> bool:
    status = None if connection.is_private() else _autoscaler_status()
    return bool(status and any(n.instance_id for n in (*status.active_nodes, *status.idle_nodes)))


def _is_launching_a_gpu() -> bool:
    """Guesses whether a GPU node is launching, while a request for a GPU is pending.

    Ray does not report a pending node's resources, only which requests are infeasible.
    """
    status = _autoscaler_status()
    is_launching = bool(status and (status.pending_launches or status.pending_nodes))
    return is_launching and {"GPU": 1} not in _refused_requests()


def _refused_requests() -> list[dict[str, float]]:
    """Returns the requests that the autoscaler cannot meet, or [] if this private API fails."""
    try:
        from ray._raylet import GcsClient  # type: ignore[attr-defined]
        from ray.core.generated import autoscaler_pb2

        reply = GcsClient(ray.get_runtime_context().gcs_address).get_cluster_status(timeout_s=10)
        kind = autoscaler_pb2.GetClusterStatusReply  # type: ignore[attr-defined]
        state = kind.FromString(reply).autoscaling_state
        return [dict(request.resources_bundle) for request in state.infeasible_resource_requests]
    except Exception:
        return []


def _autoscaler_status() -> Any:
    """Returns what `ray status` shows, or None if this unstable API of Ray's fails."""
    try:
        from ray.autoscaler.v2.sdk import get_cluster_status

        return get_cluster_status(ray.get_runtime_context().gcs_address)
    except Exception:
        return None
