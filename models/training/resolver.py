"""Works out a run's settings.

Each of these overrides the one before: the model's defaults, the preset, the structure of the
model that the run starts from, and the user's own changes.
"""

from typing import Any, NamedTuple

from factory.recipes.schema import SplitShares
from factory.storage import Location

from .. import legacy
from ..catalogue import ARCHITECTURES
from ..data.sources import TrainingData, open_splits
from ..settings import Settings
from .initial_model import InitialModel
from .run_folder import PresetUsed, RunFolder, RunSettings


class TrainOptions(NamedTuple):
    """The options of `train`."""

    model: str | None = None
    preset: str | None = None
    changes: dict[str, Any] | None = None  # to the settings
    init: str | None = None  # a model to start from
    workers: int | None = None
    readers: int | None = None
    use_gpus: bool = True
    cache: Location | None = None
    splits: int | None = None  # of a rated database
    shares: SplitShares | None = None  # of its random splits
    first_split: Location | None = None  # the run whose release's defaults the other splits keep


class SettingsResolver:
    """Resolves a run's architecture, initial model and splits, and then its settings."""

    def __init__(self, source: TrainingData, folder: RunFolder, request: TrainOptions) -> None:
        self.initial_model = InitialModel(request.init) if request.init else None
        inherited = self.initial_model.architecture if self.initial_model else "eonss"
        self.architecture = ARCHITECTURES[request.model or inherited]
        structure = self.initial_model.structure(self.architecture) if self.initial_model else {}
        self._changes = structure | (request.changes or {})
        self._folder = folder
        self._identity = source.identity
        self._preset = self.architecture.preset(request.preset)
        begun = folder.begun_with()
        # A preset keeps the meaning that it had when the run began, on whatever cluster it resumes.
        is_same = begun and begun.preset and begun.preset.name == request.preset
        self._recorded = begun.preset if begun and is_same else None
        first = begun or (request.first_split and RunFolder(request.first_split).begun_with())
        name = self.architecture.name
        self._former = legacy.former_defaults(name, first.settings) if first else {}
        fixed = self._preset.fixed if self._preset else {}
        self._plain = self._settings(self._recorded.settings if self._recorded else fixed)
        needs_validation = not request.shares or request.shares.validation > 0
        self.splits = open_splits(source, self._plain, needs_validation)

    def resolve(self, gpus: int) -> tuple[Settings, RunSettings]:
        """Returns the final settings for this many GPUs, and the record to store in `run.json`."""
        preset = self._recorded
        if self._preset and not preset:
            given = {key: getattr(self._plain, key) for key in self._changes}
            values = self._preset.settings(len(self.splits.train), gpus, given)
            preset = PresetUsed(name=self._preset.name, settings=values)
        plain = self._settings(preset.settings if preset else {})
        settings = plain.fitted_to(self.splits.train)
        begun = self._folder.begun_with()  # again, since this job may only now hold the lease
        if begun:
            settings = legacy.settings_as_begun(begun.settings, plain, settings)
        return settings, RunSettings(
            architecture=self.architecture.name,
            preset=preset,
            settings=settings.model_dump(mode="json"),
            data=self._identity(),
            init=self.initial_model.identity if self.initial_model else None,
        )

    def _settings(self, of_preset: dict[str, Any]) -> Settings:
        return self.architecture.settings(self._former | of_preset | self._changes)
