"""The architectures by name. Their code is imported only when it is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import torch
from pydantic import ValidationError

from factory.errors import UsageError
from factory.registry import Registry
from models.base import Model
from models.settings import Settings


@dataclass(frozen=True)
class Architecture:
    name: str
    path: str

    def settings(self, changes: dict[str, Any]) -> Settings:
        """The paper's, with these changes."""
        kind = resolve_name(self.path).settings_class
        try:
            return kind.model_validate(changes)
        except ValidationError as error:
            mistake = error.errors()[0]
            key, message = (
                ".".join(map(str, mistake["loc"])),
                mistake["msg"].removeprefix("Value error, "),
            )
            if mistake["type"] == "extra_forbidden":
                message = f"unknown setting; choose from {', '.join(kind.model_fields)}"
            raise UsageError(f"{self.name}: {key}: {message}") from None

    def create(self, settings: Settings) -> Model[Any]:
        """With the initial weights that the settings' seed gives."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed)  # the CPU's alone
            return resolve_name(self.path)(settings).to(memory_format=torch.channels_last)


ARCHITECTURES = Registry(
    "model",
    [
        Architecture("eonss", "models.eonss:Eonss"),
        Architecture("photo", "models.photo:Photo"),
        Architecture("twoscale", "models.twoscale:TwoScale"),
        Architecture("meon", "models.meon:Meon"),
        Architecture("dipiq", "models.dipiq:Dipiq"),
        Architecture("dipiq-linear", "models.dipiq:LinearDipiq"),
        Architecture("diliq", "models.dipiq:Diliq"),
        Architecture("diqam-nr", "models.diqam:DiqamNr"),
        Architecture("wadiqam-nr", "models.diqam:WadiqamNr"),
        Architecture("diqam-fr", "models.diqam:DiqamFr"),
        Architecture("wadiqam-fr", "models.diqam:WadiqamFr"),
        Architecture("vrap", "models.vector_regression:Vrap"),
        Architecture("vrop", "models.vector_regression:Vrop"),
        Architecture("df-cnn", "models.df_cnn:DfCnn"),
    ],
)
