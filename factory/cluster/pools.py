"""Opens a job's pool: on Ray, unless the caller has chosen another kind."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from factory.basics.progress import SILENT, Progress
from factory.cluster import connection
from factory.cluster.actor_pool import ActorPool
from factory.cluster.pool import Pool
from factory.storage import Location

_kinds: list[type[Pool]] = [ActorPool]


@contextmanager
def using(kind: type[Pool]) -> Iterator[None]:
    """Makes this process's jobs use that kind of pool, until the block ends."""
    _kinds.append(kind)
    try:
        yield
    finally:
        _kinds.pop()


@contextmanager
def open_pool(
    size: int | None = None,
    progress: Progress = SILENT,
    *,
    use_gpus: bool = False,
    job: Location | None = None,
) -> Iterator[Pool]:
    """Yields a pool, and stays connected to Ray meanwhile if the pool needs it."""
    kind = _kinds[-1]
    with ExitStack() as stack:
        if kind.uses_ray:
            stack.enter_context(connection.connected())
        yield stack.enter_context(kind(size, progress, use_gpus=use_gpus, job=job))
