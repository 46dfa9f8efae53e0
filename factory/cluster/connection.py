"""Joins the Ray cluster that `RAY_ADDRESS` names, or starts a private one."""

import atexit
import logging
import os
import secrets
import site
import threading
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import ray

from factory.basics.errors import FactoryError
from factory.basics.namesakes import ROOT, is_ours
from factory.basics.process import environment
from factory.basics.verbosity import is_verbose
from factory.cluster import forks
from factory.storage import redact, temporary

_started_here = threading.Event()


@contextmanager
def connected() -> Iterator[None]:
    """Connects to Ray until the block ends. Does nothing if Ray is connected already."""
    forks.keep_garbage_in_children()
    if ray.is_initialized():
        yield
        return
    with ExitStack() as stack:
        try:
            if is_private():
                _start_private(stack)
            else:
                _join(os.environ["RAY_ADDRESS"])
            yield
        finally:
            ray.shutdown()


def stay_connected() -> None:
    """Connects to Ray until the program ends."""
    stack = ExitStack()
    stack.enter_context(connected())
    atexit.register(stack.close)


def is_private() -> bool:
    """Whether Ray is, or will be, a single-machine instance that this process starts itself."""
    # The address file that `ray start` leaves is not followed, since it may be stale.
    if ray.is_initialized():  # the user's program may have joined a cluster that can grow
        return _started_here.is_set()
    return os.environ.get("RAY_ADDRESS", "") in ("", "local")


def live_nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def on_node(node_id: str) -> dict[str, str]:
    """The label selector for one node."""
    return {"ray.io/node-id": node_id}


def _join(address: str) -> None:
    try:
        _init(address=address)
    except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
        cause = str(error).strip().splitlines()[0]
        raise FactoryError(redact(f"RAY_ADDRESS={address}: cannot join: {cause}")) from None


def _start_private(stack: ExitStack) -> None:
    """Starts a local Ray that uses only loopback, and writes nothing to the user's home."""
    # Imported here, so that a rename in Ray cannot break the jobs that only join a cluster.
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    home = stack.enter_context(temporary.folder())
    # Without this file, Ray asks the cloud metadata addresses who hosts it.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    (home / "token").write_text(secrets.token_hex(32))
    quiet = environment(
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9/",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_AUTH_TOKEN_PATH=str(home / "token"),
        PYTHONUSERBASE=site.getuserbase(),
    )
    stack.enter_context(quiet)
    _started_here.set()
    stack.callback(_started_here.clear)
    # Ray caches its auth token per process, and this process may use another cluster before or
    # after.
    AuthenticationTokenLoader.instance().reset_cache()
    stack.callback(AuthenticationTokenLoader.instance().reset_cache)
    # Ray read RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER on import, so its constant must be patched too.
    stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
    ray_constants.ENABLE_RAY_CLUSTER = False
    workers = {"env_vars": {"HOME": str(Path.home())}}  # they need ~/.aws and the kernel cache
    try:
        with environment(HOME=str(home)):
            _init(address="local", include_dashboard=False, runtime_env=workers)
    except Exception as error:  # Ray raises several exception types here
        cause = str(error).strip().partition("\n")[0]
        raise FactoryError(f"cannot start Ray: {cause} (RAY_TMPDIR moves its files)") from None


def _init(**options: Any) -> None:
    # Ray puts the current folder first on its workers' import path, where a user's own `models` or
    # `factory` would shadow ours. So commands start Ray from our root folder. A user's program
    # keeps its current folder, since its workers need the user's modules.
    with chdir(ROOT) if is_ours("jobs.command") else nullcontext():
        level = logging.INFO if is_verbose() else logging.ERROR
        ray.init(logging_level=level, log_to_driver=is_verbose(), **options)
