"""Checks, before long work starts, that it can reach its input and keep its output."""

import os
import socket
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import ray
from ray.exceptions import RayError, RayTaskError

from factory.basics.errors import FactoryError, StorageError, UsageError
from factory.cluster import connection
from factory.cluster.pool import last_line
from factory.storage import Location
from factory.storage.lease import Lease

_RETRY_SECONDS = 30  # seconds; all the nodes ask for their credentials at this moment
_SHARED = "every node must see it: use object storage or a shared mount"


def output_location(where: str) -> Location:
    """Parses an output path. Refuses a relative one under `ray job submit`, as it would be lost."""
    location = Location.of(where)
    submitted = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
    if (
        submitted
        and location.is_local
        and not Path(where.removeprefix("file://")).expanduser().is_absolute()
    ):
        raise UsageError(
            f"{where}: a relative path under `ray job submit` is in a temporary folder, and "
            "would be lost; give a URL, or an absolute path that every node shares"
        )
    return location


def check_nodes(
    source: Location, lease: Lease | None = None, also: Callable[[], None] | None = None
) -> None:
    """Checks that every CPU node sees the same `source` as the driver, and can write the output.

    `lease` identifies the output. `also` is a further check to run on each node, which fails by
    raising `StorageError`.
    """
    nodes = [node for node in connection.live_nodes() if node["Resources"].get("CPU")]
    if connection.is_private() or not nodes:
        return  # a private Ray has only the driver's node; nodes that join later check as they work
    seen = _first_names(source)
    checks = {
        _check.options(label_selector=connection.on_node(node["NodeID"])).remote(
            source, seen, lease, also
        ): node
        for node in nodes
    }
    # A node that dies now is no reason to stop, or to wait.
    for check in ray.wait(list(checks), num_returns=len(checks), timeout=120)[0]:
        try:
            problem = ray.get(check)
        except RayTaskError as error:
            problem = last_line(error)
        except RayError:
            continue
        if problem:
            raise FactoryError(f"on the node {checks[check]['NodeManagerAddress']}: {problem}")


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
