"""A run's folder, and the settings that it was started with."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from factory.basics.differences import describe_changes
from factory.basics.errors import FactoryError
from factory.storage import Location, temporary
from factory.storage.documents import Versioned, read_document, unwritten_default
from factory.storage.lease import check_unused

from ..catalogue import ARCHITECTURES
from ..files.model_file import MODEL_FILE, RUN_FILE
from ..legacy import former_defaults


class PresetUsed(BaseModel):
    """The settings that a preset resolved to when the run began, for its dataset and GPUs."""

    name: str
    settings: dict[str, Any]


class RunSettings(Versioned):
    """The content of `run.json`. A run resumes only if this still matches."""

    architecture: str
    preset: PresetUsed | None = None  # none for `paper`
    settings: dict[str, Any]
    data: dict[str, Any]
    init: dict[str, Any] | None = None  # the model that it started from


class DatasetResults(BaseModel):
    """The figures on one of several datasets. It may have no images in a split."""

    dataset: str
    validation: dict[str, Any] | None
    test: dict[str, Any] | None


class Results(Versioned):
    """How well the model in `model.safetensors` agrees with the labels."""

    best_epoch: int
    validation: dict[str, Any]
    test: dict[str, Any] | None
    datasets: list[DatasetResults] = unwritten_default([])


@dataclass(frozen=True)
class RunFolder:
    root: Location

    @property
    def settings(self) -> Location:
        return self.root / RUN_FILE

    @property
    def checkpoint(self) -> Location:
        return self.root / "checkpoint.safetensors"

    @property
    def model(self) -> Location:
        return self.root / MODEL_FILE

    @property
    def results(self) -> Location:
        return self.root / "results.json"

    @property
    def cache(self) -> Location:
        return self.root / "cache"

    def begun_with(self) -> RunSettings | None:
        """The stored settings, or None if the run has no checkpoint or model yet."""
        self.root.check_reachable()
        stored = read_document(RunSettings, self.settings)
        return stored if stored and self._has_begun() else None

    def check_compatible(self, requested: RunSettings) -> None:
        """Raises if the folder holds a run with other settings, or something that is not a run."""
        stored = read_document(RunSettings, self.settings)
        if not stored:
            check_unused(self.root, "a training run")
        elif not self._has_begun():
            return  # it failed before any training, perhaps over a setting
        elif stored.architecture != requested.architecture:
            raise FactoryError(
                f"{self.root}: was started with other settings: model was {stored.architecture}, "
                f"now {requested.architecture}. Use a new folder"
            )
        elif changes := describe_changes(_comparable(stored), _comparable(requested)):
            raise FactoryError(
                f"{self.root}: was started with other settings: {changes}. Use a new folder"
            )

    def _has_begun(self) -> bool:
        return self.checkpoint.exists() or self.model.exists()

    def write_curves(self, epoch: int, points: list[tuple[str, float, int]]) -> None:
        """Writes one TensorBoard file for each epoch, so a repeated epoch replaces its curves."""
        from tensorboardX import SummaryWriter

        with temporary.folder() as folder:
            with SummaryWriter(str(folder)) as writer:
                for name, value, step in points:
                    writer.add_scalar(name, value, step)
            (events,) = folder.iterdir()
            (self.root / f"tensorboard/events.out.tfevents.{epoch:06}").write(events.read_bytes())


def _comparable(run: RunSettings) -> dict[str, Any]:
    # Fill in the defaults, so that a setting added since the run began is not a change.
    stored = former_defaults(run.architecture, run.settings) | run.settings
    settings = ARCHITECTURES[run.architecture].settings(stored).model_dump(mode="json")
    preset = run.preset.name if run.preset else "paper"
    return {"preset": preset, **settings, "data": run.data, "init": run.init}
