"""The architectures by name. Their code is imported only when it is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import torch
from pydantic import ValidationError

from factory.basics.errors import UsageError
from factory.basics.registry import Registry
from models.networks.base import Model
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
        Architecture("eonss", "models.networks.eonss:Eonss"),
        Architecture("photo", "models.networks.photo:Photo"),
        Architecture("twoscale", "models.networks.twoscale:TwoScale"),
        Architecture("meon", "models.networks.meon:Meon"),
        Architecture("dipiq", "models.networks.dipiq:Dipiq"),
        Architecture("dipiq-linear", "models.networks.dipiq:LinearDipiq"),
        Architecture("diliq", "models.networks.dipiq:Diliq"),
        Architecture("diqam-nr", "models.networks.diqam:DiqamNr"),
        Architecture("wadiqam-nr", "models.networks.diqam:WadiqamNr"),
        Architecture("diqam-fr", "models.networks.diqam:DiqamFr"),
        Architecture("wadiqam-fr", "models.networks.diqam:WadiqamFr"),
        Architecture("vrap", "models.networks.vector_regression:Vrap"),
        Architecture("vrop", "models.networks.vector_regression:Vrop"),
        Architecture("df-cnn", "models.networks.df_cnn:DfCnn"),
    ],
)
