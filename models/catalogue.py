"""The architectures by name. Their code is imported only when it is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import torch
from pydantic import ValidationError

from factory.basics.errors import UsageError
from factory.basics.registry import Registry

from .networks.base import Network
from .settings import Settings


@dataclass(frozen=True)
class Architecture:
    name: str
    path: str

    @property
    def needs_reference(self) -> bool:
        return self._network().needs_reference

    def settings(self, changes: dict[str, Any]) -> Settings:
        """The paper's, with these changes."""
        kind = self._network().settings_class
        try:
            return kind.model_validate(changes)
        except ValidationError as error:
            mistake = error.errors()[0]
            key = ".".join(map(str, mistake["loc"]))
            message = mistake["msg"].removeprefix("Value error, ")
            if mistake["type"] == "extra_forbidden":
                message = f"unknown setting; choose from {', '.join(kind.model_fields)}"
            raise UsageError(f"{self.name}: {key}: {message}") from None

    def create(self, settings: Settings) -> Network[Any]:
        """With the initial weights that the settings' seed gives."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed)  # the CPU's alone
            return self._network()(settings).to(memory_format=torch.channels_last)

    def _network(self) -> Any:
        return resolve_name(f"{__package__}.networks.{self.path}")


ARCHITECTURES = Registry(
    "model",
    [
        Architecture("eonss", "eonss:Eonss"),
        Architecture("photo", "photo:Photo"),
        Architecture("large", "large:Large"),
        Architecture("twoscale", "twoscale:TwoScale"),
        Architecture("meon", "meon:Meon"),
        Architecture("dipiq", "dipiq:Dipiq"),
        Architecture("dipiq-linear", "dipiq:LinearDipiq"),
        Architecture("diliq", "dipiq:Diliq"),
        Architecture("diqam-nr", "diqam:DiqamNr"),
        Architecture("wadiqam-nr", "diqam:WadiqamNr"),
        Architecture("diqam-fr", "diqam:DiqamFr"),
        Architecture("wadiqam-fr", "diqam:WadiqamFr"),
        Architecture("vrap", "vector_regression:Vrap"),
        Architecture("vrop", "vector_regression:Vrop"),
        Architecture("df-cnn", "df_cnn:DfCnn"),
    ],
)
