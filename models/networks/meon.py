"""MEON: Ma et al. 2018. One head names the distortion, and another scores each possibility."""

from typing import TYPE_CHECKING, Self

import numpy as np
import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn import functional

from factory.images.pixels import Pixels

from ..data.reading import ReadExample
from ..parts import gdn, patches, tiling
from ..parts.crops import Crops
from ..settings import PatchSettings
from .base import LocalScores, Network, Phase

if TYPE_CHECKING:
    from ..data.splits import Split

SIDE = 256
STRIDE = 128
_UNKNOWN = -1  # a chain that the model has no class for


class MeonSettings(PatchSettings):
    structure = ("high_pass", "classes")

    batch_size: PositiveInt = 40
    learning_rate: PositiveFloat = 1e-4
    pretraining_epochs: NonNegativeInt = 2
    """The first epochs, which learn only to name the distortion. The later `epochs` add the
    absolute error of the score to the loss, in tenths of the scale."""
    pretraining_rate: PositiveFloat = 1e-3
    """The learning rate in those epochs."""
    high_pass: bool = False
    """The network sees only local detail. No paper does this, but short runs learn much faster."""
    classes: tuple[str, ...] = ()
    """The chains that it tells apart, such as `["blur", "blur+jpeg"]`. If empty, they are all the
    chains of the training data."""

    def fitted_to(self, data: "Split") -> Self:
        chains = set(data.chains)
        classes = self.classes or tuple(sorted(chains))
        pretraining = self.pretraining_epochs if chains & set(classes) else 0
        return (
            super()
            .fitted_to(data)
            .model_copy(update={"classes": classes, "pretraining_epochs": pretraining})
        )


class Meon(Network[MeonSettings]):
    settings_class = MeonSettings
    has_local_scores = True

    def __init__(self, settings: MeonSettings) -> None:
        super().__init__(settings)
        self.features = gdn.FeatureStages(settings.high_pass)
        self.distortion = gdn.head(128, len(settings.classes))
        self.quality = gdn.head(256, len(settings.classes))
        self._pretraining = False

    def forward(self, batch: Tensor) -> Tensor:
        """(..., 256, 256, 3) uint8 → for each patch, Σ pₖ·sₖ and then the classes' logits."""
        features = self.features(patches.channels_first(batch))
        logits = self.distortion(features)
        score = (logits.softmax(1) * self.quality(features)).sum(1, keepdim=True)
        return torch.cat([score, logits], 1).unflatten(0, batch.shape[:-3])

    def example_reader(self) -> ReadExample:
        return Crops(SIDE, self.settings.patches, self.settings.flips).read

    def targets(self, data: "Split") -> np.ndarray:
        numbers = {chain: number for number, chain in enumerate(self.settings.classes)}
        classes = [numbers.get(chain, _UNKNOWN) for chain in data.chains]
        return np.column_stack([data.quality, classes]).astype(np.float32)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """Cross-entropy, plus (after pretraining) the absolute error from labels scaled to 0–10."""
        quality, classes = targets.repeat_interleave(outputs.shape[1], 0).T
        scores = outputs[..., 0].flatten()
        logits = outputs[..., 1:].flatten(0, 1)
        entropy = functional.cross_entropy(
            logits, classes.long(), ignore_index=_UNKNOWN, reduction="none"
        )
        return (entropy if self._pretraining else entropy + (scores - quality / 10).abs()).mean()

    def phases(self) -> list[Phase]:
        own = self.settings
        return [
            Phase("distortion", own.pretraining_epochs, own.pretraining_rate, validated=False),
            Phase("joint", own.epochs, own.learning_rate),
        ]

    def start_phase(self, phase: Phase | None) -> None:
        self._pretraining = phase is not None and not phase.validated
        self.quality.requires_grad_(not self._pretraining)

    def constrain(self) -> None:
        gdn.constrain_all(self)

    def use_fused_kernels(self) -> None:
        self.features.use_kernels()

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        image = tiling.pad_to(image, SIDE)
        # A last patch lies flush with each far edge.
        tops, lefts = ([*range(0, n - SIDE, STRIDE), n - SIDE] for n in image.shape[:2])
        outputs = patches.over_grid(self, image, (tops, lefts), SIDE, self.device)
        return outputs[..., 0].mean().item()

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        stride = STRIDE // 2
        outputs = patches.scan(self, image, SIDE, stride, self.device)
        return LocalScores(outputs[..., 0], SIDE, stride)
