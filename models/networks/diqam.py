"""DIQaM and WaDIQaM: Bosse et al. 2016. Ten convolutions on 32-px patches, blind or not."""

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from factory.images.pixels import Pixels
from factory.storage import prefetched

from ..data.reading import ReadExample, ReadWhole
from ..parts import patches
from ..parts.crops import Crops
from ..parts.layers import rectified_convolution
from ..settings import PatchSettings
from .base import LocalScores, Network

if TYPE_CHECKING:
    from ..data.splits import Split

SIDE = 32
FEATURES = 512
_EPSILON = 1e-6
_PCA_IMAGES = 125
_PCA_PATCHES = 32  # of each image, which makes the paper's 4,000
_DETAIL_GAIN = 32


class DiqamSettings(PatchSettings):
    structure: ClassVar[tuple[str, ...]] = ("high_pass",)

    epochs: PositiveInt = 3000
    batch_size: PositiveInt = 4
    patches: PositiveInt = 32
    learning_rate: PositiveFloat = 1e-4
    high_pass: bool = False
    """The network sees only local detail. No paper does this, but short runs learn much faster."""


class ReferenceSettings(DiqamSettings):
    structure = ("high_pass", "fusion")

    fusion: Literal["difference", "concatenation", "both"] = "both"
    """How the features of the image and of its reference are joined: `difference`, `concatenation`
    or `both`."""
    components: Annotated[int, Field(ge=0, le=FEATURES)] | None = None
    """How many principal components of the reference's features are kept. If unset, all are."""


def positive(weights: Tensor) -> Tensor:
    return weights.relu() + _EPSILON


def pool(scores: Tensor, weights: Tensor) -> Tensor:
    """The weighted mean of the patch scores, over the last axis (equations 3 to 5)."""
    return (positive(weights) * scores).sum(-1) / positive(weights).sum(-1)


def fuse(reference: Tensor, distorted: Tensor, fusion: str) -> Tensor:
    """Joins the features of the reference and of the distorted image."""
    joined = [] if fusion == "difference" else [reference, distorted]
    return torch.cat(joined if fusion == "concatenation" else [*joined, reference - distorted], -1)


class Reduction(nn.Module):
    """Projects features onto their principal components. Until fitted, it is the identity."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.centre = nn.Buffer(torch.zeros(size))
        self.projection = nn.Buffer(torch.eye(size))

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.centre) @ self.projection + self.centre

    def fit(self, features: Tensor, components: int) -> None:
        """Fits the projection to the first `components` principal components of the features."""
        axes = torch.linalg.eigh(features.double().T.cov()).eigenvectors.flip(1)[:, :components]
        self.centre.copy_(features.mean(0))
        self.projection.copy_(axes @ axes.T)


class DiqamNr(Network[DiqamSettings]):
    settings_class: ClassVar[type[DiqamSettings]] = DiqamSettings
    has_local_scores = True
    weighted: ClassVar[bool] = False

    def __init__(self, settings: DiqamSettings, head_inputs: int = FEATURES) -> None:
        super().__init__(settings)
        layers: list[nn.Module] = []
        for before, channels in pairwise((3, 32, 64, 128, 256, FEATURES)):
            layers += rectified_convolution(before, channels)
            layers += [*rectified_convolution(channels, channels), nn.MaxPool2d(2)]
        self.convolutions = nn.Sequential(*layers, nn.Flatten())
        self.quality = _head(head_inputs, start=0.5)
        # A weight that starts below zero would never get a gradient.
        self.weighting = _head(head_inputs, start=1) if self.weighted else None

    def forward(self, batch: Tensor) -> Tensor:
        """(..., 32, 32, channels) uint8 → each patch's score and weight."""
        features = self.describe(batch)
        scores = self.quality(features)
        weights = self.weighting(features) if self.weighting else torch.ones_like(scores)
        return torch.cat([scores, weights], -1)

    def describe(self, batch: Tensor) -> Tensor:
        """Extracts a feature vector from each patch."""
        x = patches.as_input(batch)
        if self.settings.high_pass:
            around = nn.functional.avg_pool2d(x, 3, 1, 1, count_include_pad=False)
            x = (_DETAIL_GAIN * (x - around)).asinh()
        return self.convolutions(x).unflatten(0, batch.shape[:-3])

    def example_reader(self) -> ReadExample:
        crops = Crops(SIDE, self.settings.patches, self.settings.flips)
        return partial(_example, crops, self.whole_input_reader())

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """The absolute error from labels scaled to 0–1: equation 6, or equation 2 if unweighted."""
        scores, weights = outputs.unbind(-1)
        predicted = pool(scores, weights)[:, None] if self.weighted else scores
        return (predicted - targets[:, None] / 100).abs().mean()

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        return pool(*self._scan(image, reference).flatten(0, 1).T).item()

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        scores, weights = self._scan(image, reference).unbind(-1)
        return LocalScores(scores, SIDE, SIDE, positive(weights) if self.weighted else None)

    def _scan(self, image: Pixels, reference: Pixels | None) -> Tensor:
        return patches.scan(self, _stacked(image, reference), SIDE, SIDE, self.device)


class DiqamFr(DiqamNr):
    settings_class = ReferenceSettings
    settings: ReferenceSettings
    needs_reference = True
    not_inherited = ("reduction",)

    def __init__(self, settings: ReferenceSettings) -> None:
        parts = {"difference": 1, "concatenation": 2, "both": 3}[settings.fusion]
        super().__init__(settings, parts * FEATURES)
        self.reduction = Reduction(FEATURES)

    def describe(self, batch: Tensor) -> Tensor:
        distorted = super().describe(batch[..., :3])
        reference = super().describe(batch[..., 3:])
        return fuse(self.reduction(reference), distorted, self.settings.fusion)

    @torch.no_grad()
    def finish_training(self, data: "Split") -> None:
        if self.settings.components is None:
            return
        chosen = data.sample(_PCA_IMAGES, self.settings.seed)

        def cut(index: int) -> Tensor:
            image = chosen.reference(index)
            rng = np.random.default_rng(index)
            return torch.from_numpy(Crops(SIDE, _PCA_PATCHES).of(image, rng))

        sets = prefetched(cut, range(len(chosen)))
        features = torch.cat([DiqamNr.describe(self, some.to(self.device)) for some in sets])
        self.reduction.fit(features, self.settings.components)


class WadiqamNr(DiqamNr):
    weighted = True


class WadiqamFr(DiqamFr):
    weighted = True


def _head(inputs: int, start: float) -> nn.Sequential:
    last = nn.Linear(512, 1)
    last.weight.data /= 10
    nn.init.constant_(last.bias, start)
    return nn.Sequential(nn.Linear(inputs, 512), nn.ReLU(), nn.Dropout(0.5), last)


def _example(
    crops: Crops, read: ReadWhole, data: "Split", index: int, rng: np.random.Generator
) -> np.ndarray:
    return crops.of(_stacked(*read(data, index)), rng)


def _stacked(image: Pixels, reference: Pixels | None) -> Pixels:
    """Stacks the pair as six channels, so that both get the same crops and flips."""
    return image if reference is None else np.concatenate([image, reference], -1)
