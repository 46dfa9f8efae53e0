"""DF-CNN-IQA: Varga 2022. Pretrained networks, each fine-tuned alone, and their median score."""

import statistics
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

import torch
from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from factory.images.pixels import Pixels
from factory.storage.documents import StoredUrl

from ..data.reading import ReadExample
from ..parts import tiling
from ..parts.backbones import Backbone
from ..parts.crops import Crops
from ..settings import PatchSettings
from .base import Network, Phase

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache

_LEAST_SIDE = 96


def _as_names(value: Any) -> Any:
    names = value.split(",") if isinstance(value, str) else value
    return list(dict.fromkeys(map(str, names))) if isinstance(names, list) else names


class DfCnnSettings(PatchSettings):
    structure = ("backbones",)

    epochs: PositiveInt = 40
    refining_epochs: NonNegativeInt = 20
    """The epochs that follow `epochs`. They start from the best so far, at half the learning
    rate."""
    batch_size: PositiveInt = 16
    learning_rate: PositiveFloat = 1e-4
    select_by: Literal["srcc", "plcc"] = "plcc"
    side: Annotated[int, Field(ge=_LEAST_SIDE)] = 384
    """The side of the training crops, in pixels."""
    fusion: Literal["median", "mean"] = "median"
    """How the backbones' scores are joined: `median` or `mean`."""
    backbones: Annotated[tuple[str, ...], BeforeValidator(_as_names), Field(min_length=1)] = (
        "vgg16",
        "resnet50",
        "inception_v3",
        "inception_resnet_v2",
        "densenet201",
        "mnasnet_100",  # timm has no NASNet-Mobile
    )
    """The timm models, separated by commas."""
    weights: StoredUrl | None = None
    """A folder with the pretrained weights of the backbones. If unset, they come from the Hub."""


def regression_head(inputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for sizes, dropout in zip(pairwise((inputs, 2048, 1024, 256)), (0.25, 0.25, 0.5), strict=True):
        layers += [nn.Linear(*sizes), nn.ReLU(), nn.Dropout(dropout)]
    return nn.Sequential(*layers, nn.Linear(256, 1))


def fuse(scores: list[float], fusion: str) -> float:
    return statistics.median(scores) if fusion == "median" else statistics.mean(scores)


def squared_error(outputs: Tensor, targets: Tensor) -> Tensor:
    """The mean squared error of each patch's output from its image's label, scaled to 0–1."""
    return functional.mse_loss(outputs, targets[:, None].expand_as(outputs) / 100)


class Branch(nn.Module):
    """One pretrained backbone with its regression head."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.body = Backbone(name)
        self.head = regression_head(self.body.width)

    def forward(self, batch: Tensor) -> Tensor:
        return self.head(self.body(batch)).view(batch.shape[:-3])

    def score(self, tiles: list[Tensor]) -> float:
        return self.head(torch.cat([self.body(tile[None]) for tile in tiles]).mean(0)).item()


class DfCnn(Network[DfCnnSettings]):
    settings_class = DfCnnSettings
    may_leave_weights_unused = True  # some backbones keep layers of their classifier

    def __init__(self, settings: DfCnnSettings) -> None:
        super().__init__(settings)
        self._by_name = {name: Branch(name) for name in settings.backbones}
        self.branches = nn.ModuleList(self._by_name.values())
        self._active = list(self._by_name.values())  # during a phase, only the branch in training

    def forward(self, batch: Tensor) -> Tensor:
        return self._active[0](batch)

    def prepare(self, cache: "FeatureCache") -> None:
        for branch in self._by_name.values():
            branch.body.load_pretrained(self.settings.weights)

    def example_reader(self) -> ReadExample:
        return Crops(self.settings.side, self.settings.patches, self.settings.flips).read

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return squared_error(outputs, targets)

    def phases(self) -> list[Phase]:
        own = self.settings
        rate = self.settings.learning_rate
        return [
            phase
            for name in own.backbones
            for phase in (
                Phase(name, own.epochs, rate),
                Phase(name, own.refining_epochs, rate / 2, competes_with_previous=True),
            )
        ]

    def start_phase(self, phase: Phase | None) -> None:
        self._active = [self._by_name[phase.name]] if phase else list(self._by_name.values())
        for branch in self._by_name.values():
            branch.requires_grad_(branch in self._active)

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        pieces = tiling.tiles(tiling.pad_to(image, _LEAST_SIDE), tiling.TILE)
        tiles = [torch.from_numpy(piece.copy()).to(self.device) for piece in pieces]
        return fuse([branch.score(tiles) for branch in self._active], self.settings.fusion)
