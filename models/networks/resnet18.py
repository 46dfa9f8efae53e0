"""Trains ResNet-18 on crops, to score whole images and to name their faults."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import torch
from pydantic import Field, NonNegativeInt
from torch import Tensor, nn
from torch.nn import functional

from factory.basics.seeds import seed_for
from factory.faults import FAULTS
from factory.images.pixels import Pixels
from factory.networks import NetworkSpec

from ..data import chains
from ..data.reading import ReadExample, ReadWhole
from ..parts import patches
from ..parts.crops import Crops
from ..parts.losses import fault_loss
from ..parts.tile_batches import Tile, mean_over_tiles
from ..parts.tiling import TILE, tiles
from ..parts.viewed import Viewed
from .base import LocalScores, Phase
from .module import ModuleNetwork, ModuleSettings

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache
    from ..data.splits import Split

_SAMPLE = 128  # the crops that standardise the heads' inputs
_CELL = 32  # px; the stride of the last stage
_WINDOW = 5  # the side of a quality map's window, in cells


class Resnet18Settings(ModuleSettings):
    structure = ("max_side", "trim_borders")

    flips: bool = False
    max_side: NonNegativeInt = 768
    """Larger images are scaled down to this side, in training and in scoring."""
    trim_borders: bool = True
    """Whether uniform bars are cut off an image."""
    undamaged_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of undamaged images in a batch, if the dataset has any. If unset, every image is
    shown equally often."""
    learns_faults: bool | None = None
    """Whether it learns to name faults. If unset, it does on a dataset with our own distortions."""
    train_body: bool | None = None
    """Whether the whole network learns, or only the head for the score. If unset, the whole does,
    unless that would make it forget the faults that it can name."""

    def fitted_to(self, data: "Split") -> Self:
        learns_faults = self.learns_faults is not False and chains.has_faults(data.labels)
        return super().fitted_to(data).model_copy(update={"learns_faults": learns_faults})


class Resnet18Network(ModuleNetwork):
    settings_class = Resnet18Settings
    settings: Resnet18Settings
    may_leave_weights_unused = False

    def __init__(self, settings: Resnet18Settings, spec: NetworkSpec) -> None:
        super().__init__(settings, spec)
        self.is_pretrained = nn.Buffer(torch.tensor(False))
        self.knows_faults = nn.Buffer(torch.tensor(False))

    @property
    def scored_side(self) -> None:
        return None

    def forward(self, batch: Tensor) -> Tensor:
        """(..., H, W, 3) uint8 → (..., 6)."""
        return self.module(patches.as_input(batch)).unflatten(0, batch.shape[:-3])

    def score_batch(self, images: Tensor) -> Tensor:
        return self.module(images)[:, 0]

    def assess(self, image: Pixels) -> tuple[float, list[float]]:
        return self.assess_prepared([image])[0]

    def assess_prepared(self, prepared: Sequence[Pixels]) -> list[tuple[float, list[float]]]:
        pieces: list[list[Tile]] = [[(tile,) for tile in tiles(image, TILE)] for image in prepared]
        outputs = mean_over_tiles(self, pieces, self.device).cpu()
        return [(own[0].item(), own[1:].sigmoid().tolist()) for own in outputs]

    def predict_inputs(self, whole_inputs: Sequence[tuple[Any, ...]]) -> list[float]:
        return [score for score, _ in self.assess_prepared([image for image, *_ in whole_inputs])]

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        bands = np.split(image, range(TILE, image.shape[0], TILE))
        grid = (np.split(band, range(TILE, image.shape[1], TILE), 1) for band in bands)
        cells = torch.cat([torch.cat(list(map(self._by_cell, row)), 2) for row in grid], 1)
        window = min(_WINDOW, *cells.shape[1:])
        moments = functional.avg_pool2d(cells, window, 1).permute(1, 2, 0)
        return LocalScores(self.module.heads(moments)[..., 0], window * _CELL, _CELL)

    def _by_cell(self, tile: Pixels) -> Tensor:
        cells = math.ceil(tile.shape[0] / _CELL), math.ceil(tile.shape[1] / _CELL)
        batch = patches.as_input(torch.tensor(tile, device=self.device)[None])
        return self.module.moments(batch, lambda x: functional.adaptive_avg_pool2d(x, cells))[0]

    def prepare(self, cache: "FeatureCache") -> None:
        if self.is_pretrained:
            return
        self.module.body.load_pretrained()
        data = cache.splits.train
        rng = np.random.default_rng(seed_for(self.settings.seed, "standardise"))
        crops = [self.example_reader()(data, n, rng)[0] for n in data.some(_SAMPLE, 0).tolist()]
        with torch.no_grad():
            self.module.standardise(patches.in_batches(self._moments, crops, self.device))
        self.is_pretrained.fill_(True)

    def _moments(self, batch: Tensor) -> Tensor:
        return self.module.moments(patches.as_input(batch))

    def start_phase(self, phase: Phase | None) -> None:
        self.module.body.requires_grad_(self._trains_body)
        self.module.faults.requires_grad_(bool(self.settings.learns_faults))

    @property
    def _trains_body(self) -> bool:
        would_forget = bool(self.knows_faults) and not self.settings.learns_faults
        return not would_forget if self.settings.train_body is None else self.settings.train_body

    def finish_training(self, data: "Split") -> None:
        remembers = bool(self.knows_faults) and not self._trains_body
        self.knows_faults.fill_(remembers or bool(self.settings.learns_faults))

    def example_reader(self) -> ReadExample:
        settings = self.settings
        return partial(self._viewed.crops, Crops(settings.crop, settings.patches, settings.flips))

    def whole_input_reader(self) -> ReadWhole:
        return self._viewed.whole

    @property
    def _viewed(self) -> Viewed:
        return Viewed(self.settings.max_side, self.settings.trim_borders)

    def sampling_weights(self, data: "Split") -> np.ndarray | None:
        share = self.settings.undamaged_share
        is_undamaged = chains.are_undamaged(data.labels)
        if not share or is_undamaged.all() or not is_undamaged.any():
            return None
        return np.where(
            is_undamaged, share / is_undamaged.sum(), (1 - share) / (~is_undamaged).sum()
        )

    def targets(self, data: "Split") -> np.ndarray:
        """The label, and then the columns of `SeverityBounds`."""
        bounds = chains.severity_bounds(data.labels) if self.settings.learns_faults else ()
        return np.column_stack([data.quality, *bounds]).astype(np.float32)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        loss = super().loss(outputs[..., 0], targets[:, 0])
        if self.settings.learns_faults:
            bounds = targets[:, None, 1:].split(len(FAULTS), -1)
            loss = loss + fault_loss(outputs[..., 1:], *bounds)
        return loss
