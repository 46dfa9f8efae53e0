"""EONSS: the Waterloo Exploration-II paper's network (its section V-A)."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import PositiveInt
from torch import Tensor
from torch.nn import functional

from factory.pixels import Pixels
from models import gdn, patches
from models.base import Model
from models.losses import negative_plcc
from models.settings import Settings

if TYPE_CHECKING:
    from models.training.data import Split

SIDE, STRIDE = 235, 128


class EonssSettings(Settings):
    schedule: Literal["constant", "step", "one-cycle"] = "step"
    loss: Literal["plcc", "mse"] = "plcc"
    patches: PositiveInt = 1  # from each image of a batch
    flips: bool = False
    high_pass: bool = False  # the first filters sum to zero; short runs learn much faster


class Eonss(Model[EonssSettings]):
    settings_class = EonssSettings

    def __init__(self, settings: EonssSettings) -> None:
        super().__init__(settings)
        self.features, self.quality = gdn.feature_stages(), gdn.head(256, 1)
        if settings.high_pass:
            first = self._first_layer()
            first.weight.data.copy_(gdn.detail_filters())
            first.bias.data.zero_()
            self.constrain()

    def forward(self, batch: Tensor) -> Tensor:
        """(..., 235, 235, 3) uint8 → one score a patch."""
        return self.quality(self.features(patches.as_input(batch))).view(batch.shape[:-3])

    def example(self, data: "Split", index: int, rng: np.random.Generator) -> np.ndarray:
        chosen = patches.random_patches(data.image(index), SIDE, self.settings.patches, rng)
        return patches.flipped(chosen, rng) if self.settings.flips else chosen

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        labels = targets[:, None].expand_as(outputs)
        if self.settings.loss == "mse":
            return functional.mse_loss(outputs, labels / 100)
        return negative_plcc(outputs, labels)

    def constrain(self) -> None:
        gdn.constrain_all(self)
        if self.settings.high_pass:
            filters = self._first_layer().weight.data
            filters -= filters.mean((2, 3), keepdim=True)

    def _first_layer(self) -> Any:
        return self.features.get_submodule("0.0")

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        image = patches.pad_to(image, SIDE)
        # The authors' grid: corners strictly before the last position at which a patch fits.
        tops, lefts = (range(0, max(length - SIDE, 1), STRIDE) for length in image.shape[:2])
        return patches.over_grid(self, image, (tops, lefts), SIDE, self.device).mean().item()


def from_authors_names(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    """Renames the layers of the authors' released checkpoint to ours."""
    layers = {"st2_fc1": "quality.0", "st2_gdn1": "quality.1", "st2_fc2": "quality.2"}
    for stage in range(4):
        layers |= {
            f"conv{stage + 1}": f"features.{stage}.0",
            f"gdn{stage + 1}": f"features.{stage}.1",
        }
    parts = (name.removeprefix("module.").partition(".") for name in weights)
    return {
        f"{layers[layer]}.{kind}": value
        for (layer, _, kind), value in zip(parts, weights.values(), strict=True)
    }
