"""VRAP and VROP: Gu et al. 2018. A network regresses a patch's distance from five grades."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator
from torch import Tensor, nn

from factory.images.pixels import Pixels
from factory.metrics import planes
from factory.metrics.batched import channels_first
from factory.metrics.definitions import gaussian
from factory.statistics.logistic import Logistic
from factory.statistics.logistic_fit import fit_logistic
from factory.storage.documents import StoredUrl

from ..data.reading import ReadExample
from ..parts import patches, tiling, vsi_patches
from ..parts.backbones import Backbone
from ..parts.crops import Crops
from ..parts.layers import rectified_convolution
from ..parts.proposals import object_masks
from ..settings import Optimiser, PatchSettings, Schedule
from .base import LocalScores, Network

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache
    from ..data.splits import Split

SIDE = 32
STRIDE = 8
GRADES = (0.0, 0.25, 0.5, 0.75, 1.0)  # in units of the whole scale
_TILE = 512
_CONTEXT = 32  # pixels of overlap around a tile, to cover the convolutions' receptive field
_BACKBONE_SIDE = 224
_BACKBONE_STRIDE = 112
_BACKBONE_SCHEDULE = {"epochs": 10, "learning_rate": 1e-3, "step_epochs": 4}
_CANDIDATES = 64  # the patches of an image that VSI judges, without `every_patch`


class VectorSettings(PatchSettings):
    structure = ("backbone",)

    epochs: PositiveInt = 100
    batch_size: PositiveInt = 32
    patches: PositiveInt = 8
    optimiser: Optimiser = "sgd"
    learning_rate: PositiveFloat = 0.01
    weight_decay: NonNegativeFloat = 5e-4
    decay_biases: bool = False
    schedule: Schedule = "step"
    step_epochs: PositiveInt = 25
    every_patch: bool = True
    """Whether an epoch draws as many patches of an image as pass `tolerance`, `patches` at a time.
    If not, it draws once from each image, among at most 64 of its patches."""
    tolerance: PositiveFloat | None = 15.0
    """A training patch is left out if its VSI, on 0–100, is further than this from the image's
    label. Give `null` to keep all."""
    backbone: str | None = None
    """A timm model to use in place of the paper's seven layers, on 224-px patches and without
    VSI or `every_patch`. The default is then 10 epochs at a rate of 0.001, and `step_epochs` is
    4."""
    weights: StoredUrl | None = None
    """A folder with the pretrained weights of the backbones. If unset, they come from the Hub."""

    @model_validator(mode="before")
    @classmethod
    def _with_a_backbones_schedule(cls, given: dict[str, Any]) -> dict[str, Any]:
        return _BACKBONE_SCHEDULE | given if given.get("backbone") else given


def normalise(grey: Tensor) -> Tensor:
    """Local contrast normalisation (equations 3 to 5)."""
    average = partial(planes.smooth, taps=gaussian(3, 1.5), border="edge")
    centred = grey - 128  # reduces the rounding error in the variance
    mean = average(centred)
    return (centred - mean) / ((average(centred * centred) - mean * mean).clamp(min=0).sqrt() + 1)


def local_quality(beliefs: Tensor) -> Tensor:
    """Equation 7: (H, W, grades) → the mean score map of the two adjacent, likeliest grades."""
    distances = beliefs.mean((0, 1)).abs().tolist()
    best = distances.index(min(distances))
    neighbours = (n for n in (best - 1, best + 1) if 0 <= n < len(GRADES))
    other = min(neighbours, key=distances.__getitem__)
    return (beliefs[..., best] + GRADES[best] + beliefs[..., other] + GRADES[other]) / 2


def pool_over_objects(quality: Tensor, masks: Tensor) -> Tensor:
    """The mean of the object proposals' mean qualities (equations 9 and 10)."""
    return torch.stack([quality[mask].mean() for mask in masks]).mean()


class Vrap(Network[VectorSettings]):
    settings_class = VectorSettings
    has_local_scores = True
    not_inherited = ("vsi_mapping",)

    def __init__(self, settings: VectorSettings) -> None:
        super().__init__(settings)
        self.vsi_mapping = nn.Buffer(torch.zeros(5, dtype=torch.float64))
        self.backbone = Backbone(settings.backbone) if settings.backbone else None
        self.may_leave_weights_unused = bool(self.backbone)
        self.network = nn.Linear(self.backbone.width, len(GRADES)) if self.backbone else _network()

    def forward(self, batch: Tensor) -> Tensor:
        """Each patch's belief scores. Patches are RGB for a backbone, or else normalised grey."""
        x = self.backbone(batch) if self.backbone else batch.flatten(0, -4).permute(0, 3, 1, 2)
        return self.network(x).view(*batch.shape[:-3], len(GRADES))

    def prepare(self, cache: "FeatureCache") -> None:
        own = self.settings
        if self.backbone:
            self.backbone.load_pretrained(own.weights)
        elif own.tolerance:
            cache.require_references("to filter patches by VSI (tolerance=null turns that off)")
            most = None if own.every_patch else _CANDIDATES
            score_patches = partial(vsi_patches.score_patches, SIDE, most)
            variant = torch.tensor(True) if own.every_patch else None
            cache.for_each_image("vsi", score_patches, variant, splits=["train"])
            train = cache.splits.train
            whole = np.array([vsi_patches.whole_score(r) for r in train.cached["vsi"].rows()])
            mapping = fit_logistic(whole, train.quality, increasing=True)
            self.vsi_mapping.copy_(torch.tensor(mapping, dtype=torch.float64))
        elif own.every_patch:
            cache.for_each_image("patches", _patch_counts, splits=["train"])

    def sampling_weights(self, data: "Split") -> np.ndarray | None:
        """How many patches of each image are learnt from."""
        own = self.settings
        if self.backbone or not own.every_patch:
            return None
        if not own.tolerance:
            return np.array(list(data.cached["patches"].rows()))
        mapping = Logistic(*self.vsi_mapping.tolist())
        judged = zip(data.cached["vsi"].rows(), data.quality, strict=True)
        fitting = (vsi_patches.fitting_corners(s, mapping, q, own.tolerance) for s, q in judged)
        return np.array(list(map(len, fitting)))

    def epoch_draws(self, data: "Split") -> int:
        counts = self.sampling_weights(data)
        return len(data) if counts is None else int(counts.sum()) // self.settings.patches

    def example_reader(self) -> ReadExample:
        own = self.settings
        if self.backbone:
            return Crops(_BACKBONE_SIDE, own.patches, own.flips).read
        mapping = Logistic(*self.vsi_mapping.tolist())
        return partial(_example, Crops(SIDE, own.patches, own.flips), own.tolerance, mapping)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """Equations 2 and 6; the optimiser adds the weight decay."""
        beliefs = targets[:, None, None] / 100 - outputs.new_tensor(GRADES)
        return ((outputs - beliefs) ** 2).sum(-1).mean()

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        """The mean of the quality map (equation 8)."""
        return self.local_scores(image).quality.mean().item()

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        if self.backbone:
            grid = _BACKBONE_SIDE, _BACKBONE_STRIDE
            return LocalScores(local_quality(patches.scan(self, image, *grid, self.device)), *grid)
        beliefs = self.belief_maps(tiling.pad_to(image, SIDE))
        return LocalScores(local_quality(beliefs), SIDE, STRIDE)

    def belief_maps(self, image: Pixels, tile: int = _TILE) -> Tensor:
        """Runs the network fully convolutionally, on overlapping tiles to bound the memory."""

        def spans(length: int) -> list[tuple[slice, slice]]:
            """For each tile: the slice of pixels to read, and the slice of output to keep."""
            return [
                (
                    slice(start - before, start + tile + SIDE + _CONTEXT),
                    slice(before // STRIDE, (before + tile) // STRIDE),
                )
                for start in range(0, length - SIDE + STRIDE, tile)
                for before in [min(start, _CONTEXT)]
            ]

        def beliefs(rows: tuple[slice, slice], columns: tuple[slice, slice]) -> Tensor:
            x = _normalised(image[rows[0], columns[0]]).to(self.device)
            return self.network(x[None, None])[0, :, rows[1], columns[1]].permute(1, 2, 0)

        down, across = map(spans, image.shape[:2])
        return torch.cat([torch.cat([beliefs(r, c) for c in across], 1) for r in down])


class Vrop(Vrap):
    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        quality = self.local_scores(image).quality.cpu()
        return pool_over_objects(quality, object_masks(image, quality.shape)).item()


def _network() -> nn.Sequential:
    layers = list[nn.Module]()
    before = 1
    for stage in ((64, 64), (96, 96), (128, 128, 128)):
        for channels in stage:
            layers += rectified_convolution(before, channels)
            before = channels
        layers.append(nn.MaxPool2d(3, 2, padding=1))
    # The fully connected layers, as the convolutions that they become on a whole image.
    dense = nn.Conv2d(128, 512, SIDE // STRIDE), nn.ReLU(), nn.Conv2d(512, 512, 1), nn.ReLU()
    return nn.Sequential(*layers, *dense, nn.Dropout(0.5), nn.Conv2d(512, len(GRADES), 1))


def _example(
    crops: Crops,
    tolerance: float | None,
    mapping: Logistic,
    data: "Split",
    index: int,
    rng: np.random.Generator,
) -> np.ndarray:
    normalised = _normalised(tiling.pad_to(data.image(index), SIDE)).numpy()[..., None]
    if tolerance is None:
        return crops.of(normalised, rng)
    patch_scores = data.array("vsi", index)
    corners = vsi_patches.fitting_corners(patch_scores, mapping, data.quality[index], tolerance)
    return crops.at(normalised, rng.choice(corners, crops.count), rng)


def _patch_counts(data: "Split") -> Iterator[np.ndarray]:
    shapes = (tiling.pad_to(data.image(index), SIDE).shape for index in range(len(data)))
    return (np.array((height // SIDE) * (width // SIDE)) for height, width, _ in shapes)


def _normalised(image: Pixels) -> Tensor:
    return normalise(planes.grey(channels_first([image])[0], torch.float32))
