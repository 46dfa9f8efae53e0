"""What the driver hands to each training worker, and what a worker tells it."""

from dataclasses import dataclass
from typing import Protocol

from factory.storage.lease import Lease

from ..data.sources import TrainingData
from ..data.splits import DataSplits
from ..settings import Settings
from .run_folder import RunFolder, RunSettings


@dataclass(frozen=True)
class TrainingJob:
    source: TrainingData
    splits: DataSplits  # with their labels, which only the driver reads from storage
    folder: RunFolder
    run: RunSettings
    settings: Settings
    lease: Lease

    @property
    def reads_remotely(self) -> bool:
        """Whether any images or cached features are in remote storage."""
        cached = (each for split in self.splits.cached.values() for each in split.values())
        return not (self.source.is_local and all(each.folder.is_local for each in cached))


class Listener(Protocol):
    """Receives a worker's progress, and tells it of preemption."""

    def stepped(self, steps_done: int) -> None: ...

    def predicted(self, title: str, done: int, total: int) -> None: ...

    def note(self, text: str) -> None:
        """Shows a message to the user. Only rank 0's are shown."""

    def is_preempted(self) -> bool:
        """Whether a worker's node is about to be taken away. All workers must ask together."""
