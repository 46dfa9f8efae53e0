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
        Architecture("eonss", "eonss:Eonss", "The Waterloo paper's small network."),
        Architecture("photo", "photo:Photo", "Small heads on frozen features, as in `default`."),
        Architecture("large", "large:Large", "`photo`, and a head on a frozen SigLIP."),
        Architecture("twoscale", "twoscale:TwoScale", "A small network on planes of local detail."),
        Architecture("meon", "meon:Meon", "Names the distortion, and scores each possibility."),
        Architecture("dipiq", "dipiq:Dipiq", "Ranks pairs of images by their CORNIA features."),
        Architecture("dipiq-linear", "dipiq:LinearDipiq", "`dipiq` with one linear layer."),
        Architecture("diliq", "dipiq:Diliq", "`dipiq`, trained on lists of three."),
        Architecture("diqam-nr", "diqam:DiqamNr", "Ten convolutions on 32-px patches."),
        Architecture("wadiqam-nr", "diqam:WadiqamNr", "`diqam-nr` with a weight for each patch."),
        Architecture("diqam-fr", "diqam:DiqamFr", "`diqam-nr` that also sees the reference."),
        Architecture("wadiqam-fr", "diqam:WadiqamFr", "`wadiqam-nr` that also sees the reference."),
        Architecture("vrap", "vector_regression:Vrap", "Five belief scores for each patch."),
        Architecture("vrop", "vector_regression:Vrop", "`vrap`, pooled over object proposals."),
        Architecture("df-cnn", "df_cnn:DfCnn", "The median of several fine-tuned backbones."),
    ],
)
