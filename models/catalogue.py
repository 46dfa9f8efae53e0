"""The architectures by name, with all that differs between them. Code is imported on first use."""

from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from factory.basics.errors import FactoryError, UsageError
from factory.basics.registry import Registry
from factory.networks import NETWORKS, NetworkSpec
from factory.storage.pretrained import SIGLIP, Pretrained

from . import presets
from .files.model_file import ModelFile
from .presets import FastPreset
from .settings import Settings

if TYPE_CHECKING:
    from .networks.base import Network

TIMM = "timm:"


@dataclass(frozen=True)
class Architecture:
    name: str
    path: str  # its class, as `resolve` takes it
    description: str
    fast: FastPreset
    module: NetworkSpec | None = None  # if that class wraps a plain torch module
    least_for_paper: int = 0  # training images; with fewer, `train` suggests `fast`
    graph: str | None = None  # the function that writes it in ONNX
    engine: str | None = None  # the function that gives a file's `Engine`, if it can have one
    scores_with: Pretrained | None = None  # weights that its files leave out

    @property
    def needs_reference(self) -> bool:
        return not self.engine and self._network().needs_reference

    @property
    def has_map(self) -> bool:
        return bool(self.engine) or self._network().has_local_scores

    @property
    def is_exportable(self) -> bool:
        return bool(self.graph or self.module)

    @property
    def is_from_plugin(self) -> bool:
        return self.module is not None and self.module is NETWORKS.added.get(self.name)

    def preset(self, name: str | None) -> FastPreset | None:
        """It is None for `paper`, which changes no setting."""
        if name not in (None, *presets.NAMES):
            raise UsageError(f"unknown preset {name!r}; choose from {', '.join(presets.NAMES)}")
        return self.fast if name == "fast" else None

    def settings(self, changes: dict[str, Any]) -> Settings:
        """The architecture's default settings with these changes, validated."""
        kind = self._network().settings_class
        try:
            return kind.model_validate(
                {"crop": self.module.crop} | changes if self.module else changes
            )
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
            if self.module:  # its layout is its own affair
                return self._network()(settings, self.module)
            return self._network()(settings).to(memory_format=torch.channels_last)

    def _network(self) -> Any:
        return resolve(self.path)


def resolve(path: str) -> Any:
    """Imports "module:name" from this package."""
    return resolve_name(f"{__package__}.{path}")


def _of_module(spec: NetworkSpec, network: str, fast: FastPreset) -> Architecture:
    return Architecture(spec.name, f"networks.module:{network}", "", fast, spec)


def _part(path: str, *arguments: Any) -> Any:
    return resolve(f"parts.{path}")(*arguments)


class _Architectures(Registry[Architecture]):
    """Also finds the networks that users have registered, and timm's."""

    def __getitem__(self, name: str) -> Architecture:
        if name in NETWORKS.added:
            return _of_module(NETWORKS[name], "ModuleNetwork", presets.FOR_MODULES)
        if name.startswith(TIMM):
            own = name.removeprefix(TIMM)
            make = partial(_part, "backbones:TimmScorer", own)
            spec = NetworkSpec(name, make, _part("backbones:input_side", own))
            return _of_module(spec, "PretrainedNetwork", presets.FOR_PRETRAINED)
        if name not in self.built_in:
            choices = ", ".join([*NETWORKS, *self, f"{TIMM}NAME"])
            raise UsageError(f"unknown model {name!r}; choose from {choices}, or give --plugin")
        return self.built_in[name]


def architecture_of(file: ModelFile) -> Architecture:
    name = file.description.architecture
    if file.description.from_plugin and name not in NETWORKS.added:
        raise UsageError(
            f"{file.location}: its network {name!r} is not built in; "
            "give the file that registers it, with --plugin"
        )
    try:
        return ARCHITECTURES[name]
    except UsageError as error:
        cause = f"{error}; a newer iqa-factory may have written it"
        raise FactoryError(f"{file.location}: {cause}") from None


ARCHITECTURES = _Architectures(
    "model",
    [
        Architecture(
            "eonss",
            "networks.eonss:Eonss",
            "The small network of the paper that we follow.",
            presets.FOR_EONSS,
            least_for_paper=200_000,  # the paper's 10% row, the first to reach 0.9
            graph="graphs.eonss:raw_score",
        ),
        Architecture(
            "resnet18",
            "networks.resnet18:Resnet18Network",
            "ResNet-18, from ImageNet's weights. `timm:NAME` takes any other network of timm.",
            presets.FOR_PRETRAINED,
            NetworkSpec("resnet18", partial(_part, "resnet18:Resnet18Scorer"), crop=224),
            engine="graphs.shipped:engine_for",
        ),
        Architecture(
            "photo",
            "earlier.photo:Photo",
            "The design of `photo-2`: small layers on fixed networks.",
            presets.FOR_PHOTO,
            graph="earlier.photo_graph:raw_score",
            engine="earlier.engine:OnnxEngine",
        ),
        Architecture(
            "large",
            "earlier.large:Large",
            "`photo`, joined with the pretrained encoder SigLIP.",
            presets.FOR_LARGE,
            engine="earlier.engine:OnnxEngine",
            scores_with=SIGLIP,
        ),
        Architecture(
            "twoscale",
            "earlier.twoscale:TwoScale",
            "A small network that sees only local detail.",
            presets.FOR_TWOSCALE,
            graph="earlier.twoscale_graph:raw_score",
        ),
        Architecture(
            "meon", "networks.meon:Meon", "For research: MEON (Ma et al. 2018).", presets.FOR_MEON
        ),
        Architecture(
            "dipiq",
            "networks.dipiq:Dipiq",
            "For research: dipIQ (Ma et al. 2017).",
            presets.FOR_DIPIQ,
        ),
        Architecture(
            "dipiq-linear",
            "networks.dipiq:LinearDipiq",
            "`dipiq` with one linear layer.",
            presets.FOR_DIPIQ,
        ),
        Architecture(
            "diliq",
            "networks.dipiq:Diliq",
            "`dipiq`, trained on triples of images, not pairs.",
            presets.FOR_DIPIQ,
        ),
        Architecture(
            "diqam-nr",
            "networks.diqam:DiqamNr",
            "For research: DIQaM (Bosse et al. 2018).",
            presets.FOR_DIQAM,
        ),
        Architecture(
            "wadiqam-nr",
            "networks.diqam:WadiqamNr",
            "`diqam-nr` with a learnt weight for each patch.",
            presets.FOR_DIQAM,
        ),
        Architecture(
            "diqam-fr",
            "networks.diqam:DiqamFr",
            "`diqam-nr` that also sees the reference.",
            presets.FOR_DIQAM,
        ),
        Architecture(
            "wadiqam-fr",
            "networks.diqam:WadiqamFr",
            "`wadiqam-nr` that also sees the reference.",
            presets.FOR_DIQAM,
        ),
        Architecture(
            "vrap",
            "networks.vector_regression:Vrap",
            "For research: vector regression (Gu et al. 2018).",
            presets.FOR_VECTORS,
        ),
        Architecture(
            "vrop",
            "networks.vector_regression:Vrop",
            "`vrap` that favours the regions with objects.",
            presets.FOR_VECTORS,
        ),
        Architecture(
            "df-cnn",
            "networks.df_cnn:DfCnn",
            "For research: several large networks (Varga 2022).",
            presets.FOR_DF_CNN,
        ),
    ],
)
