"""The actor through which training workers report to the driver.

It is outside `models` so that its process need not import torch.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray

from factory.basics.errors import FactoryError
from factory.cluster.traces import Trace


class StageProgress(NamedTuple):
    title: str
    done: int
    total: int


@dataclass
class News:
    """What the workers have to tell since they last did."""

    has_progressed: bool = False
    stages: dict[str, StageProgress] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: FactoryError | None = None  # one that a restart cannot fix

    def add(self, later: "News") -> None:
        self.has_progressed |= later.has_progressed
        self.stages |= later.stages
        self.notes += later.notes
        self.error = self.error or later.error


class GroupState(NamedTuple):
    starts: int = 0
    is_running: bool = False
    last_failure: str = ""


# If it dies, only news is lost. So it restarts, and the training goes on.
@ray.remote(num_cpus=0, max_restarts=-1)
class Inbox:
    def __init__(self) -> None:
        self._news = News()
        self._state = GroupState(
            is_running=ray.get_runtime_context().was_current_actor_reconstructed
        )
        self._controller: Any = None
        self._is_stopped = False
        self._traces: deque[Trace] = deque(maxlen=64)

    def controlled_by(self, controller: Any) -> None:
        self._controller = controller
        if self._is_stopped:
            self.stop()

    def started(self) -> GroupState:
        self._state = self._state._replace(starts=self._state.starts + 1, is_running=True)
        return self._state

    def failed(self, cause: str) -> None:
        self._state = self._state._replace(is_running=False, last_failure=cause)

    def update(self, news: News) -> None:
        self._news.add(news)

    def crashed(self, trace: Trace) -> None:
        self._traces.append(trace)

    def traces(self) -> list[Trace]:
        return list(self._traces)

    def stop(self) -> None:
        """Aborts Ray Train's controller, now or when it comes, as Ray's own Ctrl-C would."""
        self._is_stopped = True
        if self._controller:
            self._controller.abort.remote()

    def kill(self) -> None:
        """The last resort: the workers end too, but their CPUs stay reserved until the job ends."""
        if self._controller:
            ray.kill(self._controller)

    def collect(self) -> tuple[News, GroupState]:
        news = self._news
        self._news = News()
        return news, self._state
