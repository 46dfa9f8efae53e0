"""The actor through which training workers report to the driver.

It is outside `models` so that its process need not import torch.
"""

from collections import deque
from typing import NamedTuple

import ray

from factory.basics.errors import FactoryError
from factory.cluster.traces import Trace


class StageProgress(NamedTuple):
    title: str
    done: int
    total: int


class WorkerStatus(NamedTuple):
    """What the training workers have reported, as the driver collects it."""

    steps: int
    side_tasks: list[StageProgress]
    notes: list[str]
    error: FactoryError | None
    starts: int


@ray.remote(num_cpus=0)
class Inbox:
    def __init__(self) -> None:
        self._steps = 0
        self._starts = 0
        self._error: FactoryError | None = None
        self._notes: list[str] = []
        self._traces: deque[Trace] = deque(maxlen=64)
        self._side_tasks: dict[str, StageProgress] = {}

    def started(self) -> int:
        """Returns how often the workers have started, this time included."""
        self._starts += 1
        return self._starts

    def update(
        self,
        steps: int = 0,
        note: str = "",
        error: FactoryError | None = None,
        side_task: StageProgress | None = None,
    ) -> None:
        self._steps = max(self._steps, steps)
        self._error = self._error or error
        self._notes += [note] if note else []
        self._side_tasks |= {side_task.title: side_task} if side_task else {}

    def crashed(self, trace: Trace) -> None:
        self._traces.append(trace)

    def traces(self) -> list[Trace]:
        return list(self._traces)

    def has_failed(self) -> bool:
        """Whether an attempt failed with an error that a retry cannot fix."""
        return self._error is not None

    def collect(self) -> WorkerStatus:
        """Returns the status, and clears the notes and side tasks so that each is shown once."""
        notes = self._notes
        tasks = self._side_tasks
        self._notes = []
        self._side_tasks = {}
        return WorkerStatus(self._steps, list(tasks.values()), notes, self._error, self._starts)
