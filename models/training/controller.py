"""What Ray Train's controller tells the inbox, and what its errors mean."""

import re
from collections.abc import Iterable
from typing import Any

import ray
import ray.train

from factory.basics.text import counted
from factory.cluster.inbox import GroupState
from factory.cluster.traces import is_out_of_memory, last_line, without_secrets

from .reporting import ask

LOST = "a worker was lost"
_LOST_PEER = re.compile(r"gloo/transport|NCCL error|remote process exited")


def callbacks(inbox: Any) -> list[Any]:
    try:  # Ray has no public way to stop a run, except from its handler of Ctrl-C
        from ray.train.v2._internal.execution.callback import ControllerCallback
    except ImportError:
        return [_FailureRelay(inbox)]

    class Introduction(ControllerCallback):
        def after_controller_start(self, *_: Any, **__: Any) -> None:
            inbox.controlled_by.remote(ray.get_runtime_context().current_actor)

    return [_FailureRelay(inbox), Introduction()]


def describe(crash: BaseException, state: GroupState) -> str:
    """The message for an error with which Ray Train has ended."""
    failures = getattr(crash, "worker_failures", None)
    cause = _cause_of(failures.values()) if failures else without_secrets(last_line(crash))
    if state.starts > 1:
        return f"training failed after {counted(state.starts - 1, 'restart')}: {cause}"
    return f"training {'failed' if state.starts else 'could not start'}: {cause}"


def _cause_of(errors: Iterable[Exception]) -> str:
    """Picks the first cause among the workers' errors: one's failure makes the others fail too."""
    own = []
    for error in errors:
        if type(error).__module__.startswith("ray.train"):  # Ray's verdict, and not raised by it
            if is_out_of_memory(error):
                return "Ray killed a worker, since its node ran out of memory"
        elif not _LOST_PEER.search(str(error)):
            own.append(f"a worker raised {type(error).__name__}: {last_line(error)}")
    return without_secrets(own[0]) if own else LOST


class _FailureRelay(ray.train.UserCallback):
    """Tells the inbox, from Ray Train's controller, that the workers have stopped, and why."""

    def __init__(self, inbox: Any) -> None:
        self._inbox = inbox

    def after_exception(self, run_context: Any, worker_exceptions: dict[int, Exception]) -> None:
        ask(self._inbox.failed.remote(_cause_of(worker_exceptions.values())))
