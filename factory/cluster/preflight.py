"""Checks, before long work starts, that every node can reach its input and write its output."""

import os
import socket
from collections.abc import Callable
from concurrent.futures import wait
from itertools import islice
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from factory.basics.background import Background
from factory.basics.errors import FactoryError, StorageError
from factory.basics.progress import Progress
from factory.cluster import connection
from factory.cluster.traces import last_line
from factory.cluster.waiting import START_SECONDS, Wait
from factory.storage import Location
from factory.storage.lease import Lease

_RETRY_SECONDS = 30  # seconds; all the nodes ask for their credentials at this moment
_SILENCE = 120  # seconds for all of a node's checks, since a mount can hang for ever
_SHARED = "every node must see it: use object storage or a shared mount"


def check_nodes(
    source: Location,
    progress: Progress,
    lease: Lease | None = None,
    also: Callable[[], None] | None = None,
) -> None:
    """Checks that every CPU node sees the same `source` as the driver, and can write the output.

    `lease` identifies the output. `also` is a further check to run on each node, which fails by
    raising `StorageError`.
    """
    if connection.is_private():  # it has only the driver's node
        return
    seen = _first_names(source)
    nodes = {  # those that join later check as they work
        _check.options(label_selector=connection.on_node(node["NodeID"])).remote(
            source, seen, lease, also, _SILENCE
        ): node
        for node in connection.live_nodes()
        if node["Resources"].get("CPU")
    }
    waits = {
        check: Wait(f"the node {_address(node)} to answer", progress, usual=START_SECONDS)
        for check, node in nodes.items()
    }
    while waits:
        for check in ray.wait(list(waits), num_returns=len(waits), timeout=1)[0]:
            del waits[check]
            if problem := _problem(check):
                raise FactoryError(f"on the node {_address(nodes[check])}: {problem}")
        # A node that dies now is no reason to stop, or to wait.
        alive = {node["NodeID"] for node in connection.live_nodes()} if waits else ()
        waits = {check: each for check, each in waits.items() if nodes[check]["NodeID"] in alive}
        for each in islice(waits.values(), 1):
            each.check()


def _address(node: dict[str, Any]) -> str:
    return str(node["NodeManagerAddress"])


def _problem(check: ray.ObjectRef) -> str | None:
    try:
        return ray.get(check)
    except RayTaskError as error:
        return last_line(error)
    except RayError:
        return None


def _first_names(source: Location) -> list[str]:
    """Returns a few names in a local `source`, by which a node can tell that it sees the same."""
    if not source.is_local:
        return []
    if source.kind() != "directory":
        return [""]
    files = (path.name for path in Path(source.url).iterdir() if path.exists())
    return list(islice(files, 3))


@ray.remote(num_cpus=0, max_retries=0)
def _check(
    source: Location,
    seen: list[str],
    lease: Lease | None,
    also: Callable[[], None] | None,
    seconds: float,
) -> str | None:
    background = Background()
    problem = background.submit(_find_problem, source, seen, lease, also)
    wait([problem], seconds)
    background.abandon()
    if problem.done():
        return problem.result()
    places = f"{source} or {lease.file.parent.parent}" if lease else source
    return f"{places} gave no answer in {seconds:.0f} s"


def _find_problem(
    source: Location, seen: list[str], lease: Lease | None, also: Callable[[], None] | None
) -> str | None:
    try:
        if also:
            also()
        source.check_reachable(_RETRY_SECONDS)
        if not all((source / name).exists() for name in seen):
            return f"{source} is not what the driver sees there; {_SHARED}"
        if lease:
            lease.file.check_reachable(_RETRY_SECONDS)
            if not lease.file.exists():
                return f"{lease.file.parent.parent} is local to the driver's node; {_SHARED}"
            probe = lease.file.parent / f".{socket.gethostname()}-{os.getpid()}.partial"
            probe.write(b"")
            probe.remove()
    except StorageError as error:
        return str(error)
    return None
