"""A trained model that a new run starts from."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from torch import Tensor

from factory.basics.errors import UsageError
from factory.basics.progress import Progress
from factory.storage import Location

from ..catalogue import Architecture, architecture_of
from ..files.model_file import is_shipped, read_model
from ..files.tensor_files import parse_tensors
from ..legacy import default_as_begun, default_for_new_run
from ..networks.base import Network
from .run_folder import RunFolder

Shapes = dict[str, tuple[int, ...]]


def resolve_init(init: str, model_name: str | None, changes: Iterable[str], root: Location) -> str:
    """Resolves `--init default`. A resumed run keeps the default model that it started from."""
    if init != "default" or not is_shipped(init):
        return init
    for run in (root, root / "split-1"):
        begun = RunFolder(run).begun_with()
        if begun and begun.init:
            return str(default_as_begun(begun.init))
    return str(default_for_new_run(model_name, changes))


class InitialModel:
    """The model that `--init` names, whose weights a new run fine-tunes."""

    def __init__(self, where: str) -> None:
        file = read_model(where)
        self._file = file.location
        self._description = file.description
        self._weights = parse_tensors(file.content)
        self.identity = file.identity()
        self._architecture = architecture_of(file)
        self.architecture = self._architecture.name

    def structure(self, architecture: Architecture) -> dict[str, Any]:
        """The stored values of the settings that `architecture`'s weights depend on."""
        own = self._architecture.settings({}).model_dump(mode="json")
        stored = own | self._description.settings  # defaults fill in what an older file lacks
        return {key: stored[key] for key in architecture.settings({}).structure if key in stored}

    def load_into(self, model: Network[Any], progress: Progress) -> None:
        """Copies each top-level part whose shapes all match. Other parts keep their weights."""
        ours = _parts(model.state_dict())
        theirs = _parts(self._weights)
        wanted = [part for part in ours if part not in model.not_inherited]
        fitting = [part for part in wanted if ours[part] == theirs.get(part)]
        learnt = {name.partition(".")[0] for name, _ in model.named_parameters()}
        if learnt.isdisjoint(fitting):  # a flag such as `knows_faults` means nothing by itself
            raise UsageError(
                f"{self._file}: no part of this {self.architecture} fits the new model"
            )
        taken = {name: self._weights[name] for part in fitting for name in ours[part]}
        model.load_state_dict(taken, strict=False)
        afresh = ", ".join(part for part in wanted if part not in fitting)
        progress.note(f"starting from {self._file}" + (f", except for: {afresh}" if afresh else ""))


def _parts(weights: dict[str, Tensor]) -> dict[str, Shapes]:
    parts: dict[str, Shapes] = defaultdict(dict)
    for name, value in weights.items():
        parts[name.partition(".")[0]][name] = tuple(value.shape)
    return parts
