"""EONSS: the Waterloo Exploration-II paper's network (its section V-A)."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, Literal

from torch import Tensor
from torch.nn import functional

from factory.images.pixels import Pixels

from ..data.reading import ReadExample
from ..parts import gdn, patches, tiling
from ..parts.crops import Crops
from ..parts.eonss_definition import SIDE, STRIDE
from ..parts.losses import negative_plcc
from ..settings import PatchSettings, Schedule
from .base import LocalScores, Network


class EonssSettings(PatchSettings):
    structure = ("high_pass",)

    schedule: Schedule = "step"
    loss: Literal["plcc", "mse"] = "plcc"
    """`mse`, or `plcc`, which is minus the correlation with the labels. Some models have `l1`."""
    high_pass: bool = False
    """The network sees only local detail. No paper does this, but short runs learn much faster."""
    diagonal_gdn: bool = False
    """At the start, each channel is normalised by itself alone, not by all the channels. No paper
    does this, but short runs learn faster."""


class Eonss(Network[EonssSettings]):
    settings_class = EonssSettings
    has_local_scores = True

    def __init__(self, settings: EonssSettings) -> None:
        super().__init__(settings)
        self.features = gdn.FeatureStages(settings.high_pass)
        self.quality = gdn.head(256, 1)
        if settings.diagonal_gdn:
            gdn.start_diagonal(self)

    def forward(self, batch: Tensor) -> Tensor:
        """(..., 235, 235, 3) uint8 → one score a patch."""
        return self.quality(self.features(patches.channels_first(batch))).view(batch.shape[:-3])

    def example_reader(self) -> ReadExample:
        return Crops(SIDE, self.settings.patches, self.settings.flips).read

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        labels = targets[:, None].expand_as(outputs)
        if self.settings.loss == "mse":
            return functional.mse_loss(outputs, labels / 100)
        return negative_plcc(outputs, labels)

    def constrain(self) -> None:
        gdn.constrain_all(self)

    def use_fused_kernels(self) -> None:
        self.features.use_kernels()

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        return self.predict_inputs([(image,)])[0]

    def predict_inputs(self, whole_inputs: Sequence[tuple[Any, ...]]) -> list[float]:
        grids = [_grid(image) for image, *_ in whole_inputs]
        views = list(chain(*grids))
        is_fused = self.features.is_fused
        scores = patches.in_batches(self, views, self.device, is_fused).cpu()
        return [own.mean().item() for own in scores.split(list(map(len, grids)))]

    def assess_prepared(self, prepared: Sequence[Pixels]) -> list[tuple[float, list[float]]]:
        return [(score, []) for score in self.predict_inputs([(image,) for image in prepared])]

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        stride = STRIDE // 2
        return LocalScores(patches.scan(self, image, SIDE, stride, self.device), SIDE, stride)


def _grid(image: Pixels) -> list[Pixels]:
    """The authors' grid of patches, which stops before the last position at which one fits."""
    image = tiling.pad_to(image, SIDE)
    tops, lefts = (range(0, max(length - SIDE, 1), STRIDE) for length in image.shape[:2])
    return [image[top : top + SIDE, left : left + SIDE] for top in tops for left in lefts]
