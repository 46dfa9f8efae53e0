"""Trains any torch module that maps crops to scores: a user's own, or one of timm's."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from factory.basics.errors import FactoryError, UsageError
from factory.images.pixels import Pixels
from factory.networks import NETWORKS, NetworkSpec
from factory.storage.documents import StoredUrl

from ..data.reading import ReadExample
from ..parts import patches, tiling
from ..parts.crops import Crops
from ..parts.losses import negative_plcc
from ..settings import Optimiser, PatchSettings, Schedule, Settings
from .base import LocalScores, Network

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache


class ModuleSettings(PatchSettings):
    structure: ClassVar[tuple[str, ...]] = ("crop",)

    batch_size: PositiveInt = 16
    optimiser: Optimiser = "adamw"
    learning_rate: PositiveFloat = 5e-4
    weight_decay: NonNegativeFloat = 0.01
    schedule: Schedule = "one-cycle"
    flips: bool = True
    crop: PositiveInt = 224
    """The side of the crops that the network sees, in pixels. By default, it is the one that the
    network was registered or pretrained with."""
    loss: Literal["l1", "mse", "plcc"] = "l1"
    """`l1`, which is smoothed near 0, or `mse`; both compare with the label over 100. Or `plcc`,
    which is minus the correlation with the labels."""


class PretrainedSettings(ModuleSettings):
    weights: StoredUrl | None = None
    """For `timm:NAME`, a folder with NAME.safetensors or NAME.pth to start from, in place of the
    Hugging Face Hub."""


class ModuleNetwork(Network[ModuleSettings]):
    """An image's score is the mean over crops that cover it, so the module sees only one size."""

    settings_class: ClassVar[type[Settings]] = ModuleSettings
    has_local_scores = True
    may_leave_weights_unused = True

    def __init__(self, settings: ModuleSettings, spec: NetworkSpec) -> None:
        super().__init__(settings)
        self._name = spec.name
        try:
            self.module: Any = spec.make_module()
            self._check()
        except FactoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            side = settings.crop
            raise UsageError(f"model {spec.name!r} fails on {side}x{side} px: {cause}") from error

    def _check(self) -> None:
        """One call finds most mistakes before any worker starts, and gives lazy layers weights."""
        if not isinstance(self.module, nn.Module):
            found = type(self.module).__name__
            raise UsageError(f"model {self._name!r} made a {found}, not a torch module")
        with torch.no_grad():
            self.eval()(torch.zeros(2, self.settings.crop, self.settings.crop, 3).byte())
        if not any(weights.requires_grad for weights in self.train().parameters()):
            raise UsageError(f"model {self._name!r} has no weights to train")

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A user's class may not survive a second pickling, so a reader makes the module anew."""
        if self._name in NETWORKS.added:
            return _made_again, (self._name, self.settings, self.state_dict(), self.training)
        return super().__reduce_ex__(protocol)

    def forward(self, batch: Tensor) -> Tensor:
        """(..., crop, crop, 3) uint8 → one score a crop."""
        return self._scores(patches.as_input(batch)).reshape(batch.shape[:-3])

    @property
    def scored_side(self) -> int | None:
        """The side of the crops by which an image is scored, or None if it is scored whole."""
        return self.settings.crop

    def score_batch(self, images: Tensor) -> Tensor:
        """`predict` for (N, 3, H, W) on 0–1, with a gradient."""
        side = self.settings.crop
        rows, columns = (torch.from_numpy(_covering(n, side)) for n in images.shape[2:])
        crops = images[:, :, rows[:, None, :, None], columns[None, :, None, :]]
        scores = self._scores(crops.movedim(1, 3).flatten(0, 2))
        return scores.reshape(len(images), -1).mean(1)

    def _scores(self, images: Tensor) -> Tensor:
        scores = self.module(images.contiguous())
        if not isinstance(scores, Tensor) or scores.numel() != len(images):
            found = tuple(scores.shape) if isinstance(scores, Tensor) else type(scores).__name__
            raise UsageError(
                f"model {self._name!r} gave {found}, not a tensor of the shape ({len(images)},)"
            )
        return scores

    def example_reader(self) -> ReadExample:
        return Crops(self.settings.crop, self.settings.patches, self.settings.flips).read

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        labels = targets[:, None].expand_as(outputs) / 100
        if self.settings.loss == "l1":
            return functional.smooth_l1_loss(outputs, labels, beta=0.05)
        loss = functional.mse_loss if self.settings.loss == "mse" else negative_plcc
        return loss(outputs, labels)

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        return self.predict_inputs([(image,)])[0]

    def predict_inputs(self, whole_inputs: Sequence[tuple[Any, ...]]) -> list[float]:
        covers = [_cover(image, self.settings.crop) for image, *_ in whole_inputs]
        scores = patches.in_batches(self, list(chain(*covers)), self.device).cpu()
        return [own.mean().item() for own in scores.split(list(map(len, covers)))]

    def assess_prepared(self, prepared: Sequence[Pixels]) -> list[tuple[float, list[float]]]:
        return [(score, []) for score in self.predict_inputs([(image,) for image in prepared])]

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        side = self.settings.crop
        stride = math.ceil(side / 2)
        return LocalScores(patches.scan(self, image, side, stride, self.device), side, stride)


class PretrainedNetwork(ModuleNetwork):
    """Its module is made with random weights, so that loading a trained model needs no hub."""

    settings_class = PretrainedSettings

    def prepare(self, cache: "FeatureCache") -> None:
        self.module.load_pretrained(getattr(self.settings, "weights", None))


def _made_again(
    name: str, settings: ModuleSettings, weights: dict[str, Tensor], is_training: bool
) -> ModuleNetwork:
    network = ModuleNetwork(settings, NETWORKS[name])
    network.load_state_dict(weights)
    return network.train(is_training)


def _cover(image: Pixels, side: int) -> list[Pixels]:
    """The fewest crops that cover the image, evenly spaced. `graphs.traced` does the same."""
    image = tiling.pad_to(image, side)
    tops, lefts = (_covering(length, side)[:, 0] for length in image.shape[:2])
    return [image[top : top + side, left : left + side] for top in tops for left in lefts]


def _covering(length: int, side: int) -> np.ndarray:
    """Those crops' rows or columns, as (crops, side). Where there are too few, it reflects."""
    places = np.pad(np.arange(length), (0, max(side - length, 0)), "reflect")
    count = math.ceil(length / side)
    corners = np.arange(count) * (len(places) - side) // max(count - 1, 1)
    return places[corners[:, None] + np.arange(side)]
