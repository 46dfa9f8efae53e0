"""This project's own network. It sees the whole image, at two scales, and pools what it finds."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from factory.images.pixels import Pixels

from ..data.reading import ReadExample
from ..networks.base import LocalScores, Network
from ..parts import patches, tiling
from ..parts.crops import Crops
from ..parts.losses import pairwise_ranking
from ..parts.tile_batches import Tile, mean_over_tiles
from ..settings import Calibration, Optimiser, PatchSettings, Schedule
from .detail_planes import CHANNELS, LEAST_SIDE, detail_planes, planes_of_each, read_planes
from .twoscale_layers import apply_head, head, stage

if TYPE_CHECKING:
    from ..data.splits import Split

_MAP_STRIDE = 32
_BAND = 5  # the width of a bin in the labels' histogram
_LEAST_CHANCE = 0.25  # or a few rare images would fill the batches


class TwoScaleSettings(PatchSettings):
    structure = ("widths",)

    batch_size: PositiveInt = 32
    optimiser: Optimiser = "muon"
    learning_rate: PositiveFloat = 6e-3
    weight_decay: NonNegativeFloat = 0.05
    schedule: Schedule = "one-cycle"
    calibration: Calibration = "quantiles"
    flips: bool = True
    side: Annotated[int, Field(ge=LEAST_SIDE + 16)] = 192
    """The side of the training crops, in pixels."""
    widths: tuple[PositiveInt, PositiveInt, PositiveInt] = (48, 80, 96)
    """The number of channels in each of the three stages."""
    ranking: NonNegativeFloat = 0.1
    """The weight of the ranking term in the loss."""
    balance: Annotated[float, Field(ge=0, le=1)] = 0.5
    """From 0 to 1: how strongly the batches favour rare qualities, which they do up to fourfold."""


class TwoScale(Network[TwoScaleSettings]):
    settings_class = TwoScaleSettings
    has_local_scores = True

    def __init__(self, settings: TwoScaleSettings) -> None:
        super().__init__(settings)
        widths = settings.widths
        self.stages = nn.ModuleList(map(stage, (CHANNELS, *widths), widths))
        self.head = head(sum(widths))

    def forward(self, planes: Tensor) -> Tensor:
        """(..., H, W, `CHANNELS`) → a score each, in units of the whole scale."""
        return apply_head(self.head, self._moments(planes)).view(planes.shape[:-3])

    def _moments(self, planes: Tensor) -> Tensor:
        """(N, 2, features): the mean and the mean square of every stage's features."""
        x = planes.flatten(0, -4).permute(0, 3, 1, 2)
        moments = []
        for layers in self.stages:
            x = layers(x)
            places = x.permute(0, 2, 3, 1).flatten(1, 2)  # or the gradients change their layout
            moments.append(torch.stack([places.mean(1), (places * places).mean(1)], 1).float())
        return torch.cat(moments, -1)

    def example_reader(self) -> ReadExample:
        own = self.settings
        return partial(read_planes, Crops(own.side, own.patches, own.flips))

    def sampling_weights(self, data: "Split") -> np.ndarray:
        """Skips some images of the common qualities, so that the ends of the scale count more."""
        return chances_to_show(data.quality, self.settings.balance)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        scores = outputs.flatten()
        labels = (targets[:, None].expand_as(outputs) / 100).flatten()
        error = functional.smooth_l1_loss(scores, labels, beta=0.05)
        return error + self.settings.ranking * pairwise_ranking(scores, labels, softness=0.05)

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        return self.assess_prepared([self.prepare_image(image)])[0][0]

    def prepare_image(self, image: Pixels) -> list[Tile]:
        tiles = tiling.tiles(tiling.pad_to(image, LEAST_SIDE), tiling.TILE)
        return [(detail_planes(tile),) for tile in tiles]

    def assess_prepared(self, prepared: Sequence[list[Tile]]) -> list[tuple[float, list[float]]]:
        moments = mean_over_tiles(self._moments, prepared, self.device)
        return [(score, []) for score in apply_head(self.head, moments).flatten().tolist()]

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        def score(some: Tensor) -> Tensor:
            return self(torch.from_numpy(planes_of_each(some.numpy())).to(self.device))

        stride = max(_MAP_STRIDE, max(image.shape) // 64)
        scores = patches.scan(score, image, LEAST_SIDE, stride, torch.device("cpu"))
        return LocalScores(scores, LEAST_SIDE, stride)


def chances_to_show(labels: np.ndarray, balance: float) -> np.ndarray:
    bands = (labels.clip(0, 100 - _BAND) // _BAND).astype(int)
    crowding = np.bincount(bands)[bands]
    return np.minimum(_LEAST_CHANCE * (crowding.max() / crowding) ** balance, 1)
