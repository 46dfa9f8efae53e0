"""The whole state of a run after a step, in one file that is replaced atomically."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from factory.basics.errors import MissingFile
from factory.storage import Location
from factory.storage.documents import Versioned

from ..files.tensor_files import parse_description, parse_tensors, write_tensors

Tensors = dict[str, Tensor]


class Position(Versioned):
    """How many epochs a run has finished, and which was the best."""

    format_version: int = 2  # version 1 was written only between epochs, and has no losses
    epochs_done: int = 0
    best_epoch: int = 0
    best_score: float | None = None


@dataclass
class Checkpoint:
    position: Position
    weights: Tensors
    best_weights: Tensors = field(default_factory=dict)
    optimiser: Tensors = field(default_factory=dict)
    losses: list[float] = field(default_factory=list)  # one for each step of the unfinished epoch

    @property
    def place(self) -> str:
        """Where the run stands, in words, for messages."""
        epochs = self.position.epochs_done
        if self.losses:
            return f"in epoch {epochs + 1}, after step {len(self.losses):,}"
        return f"after epoch {epochs}"

    def write(self, file: Location) -> None:
        groups = {"weights": self.weights, "best": self.best_weights, "optimiser": self.optimiser}
        tensors = {f"{g}/{name}": value for g in groups for name, value in groups[g].items()}
        tensors["losses"] = torch.tensor(self.losses, dtype=torch.float64)
        position = Position(**self.position.model_dump(exclude={"format_version"}))
        write_tensors(file, tensors, position)

    @classmethod
    def read(cls, file: Location) -> "Checkpoint | None":
        try:
            content = file.read()
        except MissingFile:
            return None
        position = parse_description(content, Position, file)
        tensors = parse_tensors(content)
        losses = tensors.pop("losses", torch.empty(0)).tolist()
        groups: dict[str, Tensors] = {"weights": {}, "best": {}, "optimiser": {}}
        for key, value in tensors.items():
            group, _, name = key.partition("/")
            groups[group][name] = value
        return cls(position, groups["weights"], groups["best"], groups["optimiser"], losses)


def optimiser_tensors(optimiser: torch.optim.Optimizer) -> Tensors:
    """Flattens the optimiser's state into named tensors, which safetensors can store."""
    state = optimiser.state_dict()["state"]
    return {f"{n}/{name}": value for n in state for name, value in state[n].items()}


def restore_optimiser(optimiser: torch.optim.Optimizer, tensors: Tensors) -> None:
    state: dict[int, Tensors] = {}
    for key, value in tensors.items():
        number, _, name = key.partition("/")
        state.setdefault(int(number), {})[name] = value
    optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
