"""Opens a job's pool: on Ray, unless the job is small or the caller has chosen another kind."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from factory.basics.installs import is_light
from factory.basics.progress import SILENT, Progress
from factory.basics.registry import has_plugins
from factory.cluster.local_pool import LocalPool
from factory.cluster.pool import Pool
from factory.cluster.presence import connected_ray
from factory.storage import Location

_chosen: list[type[Pool]] = []


@contextmanager
def using(kind: type[Pool]) -> Iterator[None]:
    """Makes this process's jobs use that kind of pool, until the block ends."""
    _chosen.append(kind)
    try:
        yield
    finally:
        _chosen.pop()


@contextmanager
def open_pool(
    size: int | None = None,
    progress: Progress = SILENT,
    *,
    use_gpus: bool = False,
    job: Location | None = None,
    is_small: Callable[[], bool] = lambda: False,
) -> Iterator[Pool]:
    """Yields a pool, and stays connected to Ray meanwhile if the pool needs it.

    `is_small` says whether the work is too little to be worth Ray's start.
    """
    kind = _chosen[-1] if _chosen else _kind_for(is_small)
    with kind.connected(), kind(size, progress, use_gpus=use_gpus, job=job) as pool:
        yield pool


def _kind_for(is_small: Callable[[], bool]) -> type[Pool]:
    has_cluster = os.environ.get("RAY_ADDRESS") or connected_ray()
    # A user's code may take any time, and only an actor survives its crashes.
    if is_light() or (not has_cluster and not has_plugins() and is_small()):
        return LocalPool
    from factory.cluster.actor_pool import ActorPool  # Ray is slow to import

    return ActorPool
