"""The parts of the `photo` model that come after its features."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from . import photo_definition as definition
from . import twoscale_layers
from .photo_definition import FEATURES, FINE, FINE_CHANNELS, LINEAR_UNIT, STAGE_CHANNELS

if TYPE_CHECKING:
    from ..data.splits import Split

MOMENTS = "moments"


class Standardiser(nn.Module):
    """Moments → standardised features. It down-weights fine features that vary with the scene."""

    def __init__(self) -> None:
        super().__init__()
        self.mean = nn.Buffer(torch.zeros(FEATURES))
        self.unit = nn.Buffer(torch.ones(FEATURES))
        self.is_fitted = nn.Buffer(torch.tensor(False))

    def forward(self, moments: Tensor) -> Tensor:
        limit = definition.MOST_DEVIATIONS
        return ((self._plain(moments) - self.mean) / self.unit).clamp(-limit, limit)

    def fit(self, data: "Split") -> None:
        _, scenes, counts = np.unique(
            data.labels["reference"], return_inverse=True, return_counts=True
        )
        sums = torch.zeros(len(counts), FEATURES).double()
        squares = torch.zeros(FEATURES).double()
        for scene, row in zip(scenes, data.cached[MOMENTS].rows(), strict=True):
            x = self._plain(torch.tensor(row)[None])[0]
            sums[scene] += x
            squares += x * x
        mean = sums.sum(0) / len(data)
        unit = (squares / len(data) - mean * mean).relu().sqrt() + 1e-3
        between = (sums / torch.tensor(counts)[:, None]).var(0, correction=0) / unit**2
        between = between[:FINE].clamp(min=0.02)
        unit[:FINE] *= between / between.mean()
        self.load_state_dict({"mean": mean, "unit": unit, "is_fitted": torch.tensor(True)})

    def _plain(self, moments: Tensor) -> Tensor:
        x = torch.stack([moments[:, :-3, 0], moments[:, :-3, 1].sqrt()], -1)
        fine = x[:, :FINE_CHANNELS].flatten(1)
        deep = x[:, FINE_CHANNELS:].flatten(1)
        return torch.cat([fine / (fine.abs() + definition.ROOT_KNEE).sqrt(), deep], 1)


class LinearHead(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(inputs))
        self.bias = nn.Parameter(torch.zeros(()))

    def forward(self, x: Tensor) -> Tensor:
        return LINEAR_UNIT * (x @ self.weight) + self.bias

    def size(self) -> Tensor:
        """The squared norm of the effective weights, for the L2 penalty."""
        return (LINEAR_UNIT * self.weight).square().sum()


def mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """A three-layer perceptron whose output starts at zero, so an untrained head adds nothing."""
    last = nn.Linear(96, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, width), nn.GELU(), nn.Linear(width, 96), nn.GELU(), last)


class TwoScaleHead(nn.Module):
    """The shipped twoscale's frozen head, without its last stage, whose features are all zero."""

    def __init__(self) -> None:
        super().__init__()
        self.head = twoscale_layers.head(STAGE_CHANNELS).requires_grad_(False)

    def forward(self, moments: Tensor) -> Tensor:
        return twoscale_layers.apply_head(self.head, moments[:, :STAGE_CHANNELS].mT)[:, 0]

    def inherit(self, shipped: dict[str, Tensor]) -> None:
        """Copies the shipped weights, and folds the dropped stage's constant into the bias."""
        own = {name: shipped[name] for name in self.state_dict()}
        first = own["head.0.weight"].unflatten(1, (2, -1))  # for the means, and for the roots
        own["head.0.weight"] = first[..., :STAGE_CHANNELS].flatten(1)
        of_zeros = first[:, 1, STAGE_CHANNELS:].sum(1) * twoscale_layers.LEAST_SQUARE**0.5
        self.load_state_dict(own | {"head.0.bias": own["head.0.bias"] + of_zeros})
