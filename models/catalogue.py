"""The architectures by name. Their code is imported only when it is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from factory.basics.errors import UsageError
from factory.basics.registry import Registry

from .settings import Settings

if TYPE_CHECKING:
    from .networks.base import Network


@dataclass(frozen=True)
class Architecture:
    name: str
    path: str  # its module and class, in `networks`
    description: str

    @property
    def needs_reference(self) -> bool:
        return self._network().needs_reference

    def settings(self, changes: dict[str, Any]) -> Settings:
        """The architecture's default settings with these changes, validated."""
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

    def create(self, settings: Settings) -> "Network[Any]":
        """Builds the network, with initial weights drawn from the settings' seed."""
        import torch  # `--help` lists the architectures, and should not wait for it

        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed)  # only the CPU's generator
            return self._network()(settings).to(memory_format=torch.channels_last)

    def _network(self) -> Any:
        return resolve_name(f"{__package__}.networks.{self.path}")


ARCHITECTURES = Registry(
    "model",
    [
        Architecture("eonss", "eonss:Eonss", "The small network of the paper that we follow."),
        Architecture(
            "photo", "photo:Photo", "The design of `default`: small layers on fixed networks."
        ),
        Architecture("large", "large:Large", "`photo`, joined with the pretrained encoder SigLIP."),
        Architecture(
            "twoscale", "twoscale:TwoScale", "A small network that sees only local detail."
        ),
        Architecture("meon", "meon:Meon", "For research: MEON (Ma et al. 2018)."),
        Architecture("dipiq", "dipiq:Dipiq", "For research: dipIQ (Ma et al. 2017)."),
        Architecture("dipiq-linear", "dipiq:LinearDipiq", "`dipiq` with one linear layer."),
        Architecture("diliq", "dipiq:Diliq", "`dipiq`, trained on triples of images, not pairs."),
        Architecture("diqam-nr", "diqam:DiqamNr", "For research: DIQaM (Bosse et al. 2018)."),
        Architecture(
            "wadiqam-nr", "diqam:WadiqamNr", "`diqam-nr` with a learnt weight for each patch."
        ),
        Architecture("diqam-fr", "diqam:DiqamFr", "`diqam-nr` that also sees the reference."),
        Architecture("wadiqam-fr", "diqam:WadiqamFr", "`wadiqam-nr` that also sees the reference."),
        Architecture(
            "vrap", "vector_regression:Vrap", "For research: vector regression (Gu et al. 2018)."
        ),
        Architecture(
            "vrop", "vector_regression:Vrop", "`vrap` that favours the regions with objects."
        ),
        Architecture(
            "df-cnn", "df_cnn:DfCnn", "For research: several large networks (Varga 2022)."
        ),
    ],
)
