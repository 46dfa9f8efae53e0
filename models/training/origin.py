"""A trained model that a new run starts from."""

import hashlib
from collections import defaultdict
from typing import Any

from torch import Tensor

from factory.errors import UsageError
from factory.progress import Progress
from models.base import Model
from models.catalogue import Architecture
from models.trained import read_model

Shapes = dict[str, tuple[int, ...]]


class Origin:
    def __init__(self, where: str) -> None:
        self._file, self._weights, self._description = read_model(where)
        self.architecture = self._description.architecture

    def identity(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for name in sorted(self._weights):
            digest.update(self._weights[name].contiguous().numpy().tobytes())
        return {"architecture": self.architecture, "weights": digest.hexdigest()[:16]}

    def structure(self, architecture: Architecture) -> dict[str, Any]:
        """Its settings that the weights depend on, as far as `architecture` has them too."""
        stored = self._description.settings
        return {key: stored[key] for key in architecture.settings({}).structure if key in stored}

    def give_to(self, model: Model[Any], progress: Progress) -> None:
        """Each top-level part of the model is taken whole if it fits, or else starts afresh."""
        ours, theirs = _parts(model.state_dict()), _parts(self._weights)
        wanted = [part for part in ours if part not in model.not_inherited]
        fitting = [part for part in wanted if ours[part] == theirs.get(part)]
        if not fitting:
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
