"""The module of `--model resnet18`."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn

from factory.faults import FAULTS
from factory.metrics.resnet import WIDTHS, Resnet18

_FEATURES = 2 * sum(WIDTHS)
_UNIT = 4.0  # in deviations; small inputs let the heads share the body's learning rate

Pooling = Callable[[Tensor], Tensor]  # (N, C, H, W) → (N, C, ...)


def _over_the_image(x: Tensor) -> Tensor:
    return x.mean((2, 3))


def _rooted(moments: Tensor) -> Tensor:
    means, squares = moments.chunk(2, -1)
    return torch.cat([means, (squares + 1e-4).sqrt()], -1)


class Resnet18Scorer(nn.Module):
    """ResNet-18, with small heads on all four stages, since fine damage fades in the last."""

    def __init__(self) -> None:
        super().__init__()
        self.body = Resnet18()
        self.centre = nn.Buffer(torch.zeros(_FEATURES))
        self.unit = nn.Buffer(torch.ones(_FEATURES))
        self.score, self.faults = (
            nn.Sequential(nn.Linear(_FEATURES, 128), nn.GELU(), nn.Linear(128, outputs))
            for outputs in (1, len(FAULTS))
        )

    def train(self, mode: bool = True) -> Self:
        """The body keeps ImageNet's statistics. A batch's own would hide the damage in it."""
        super().train(mode)
        self.body.eval()
        return self

    def forward(self, images: Tensor) -> Tensor:
        """(N, 3, H, W) on 0–1 → (N, 6): the score, in units of the whole scale, and five logits."""
        return self.heads(self.moments(images))

    def moments(self, images: Tensor, pooling: Pooling = _over_the_image) -> Tensor:
        """The mean, and then the mean square, of each stage's channels."""
        _, *stages = self.body.features(images)
        means = [pooling(x) for x in stages]
        squares = [pooling(x * x) for x in stages]
        return torch.cat([*means, *squares], 1).to(self.centre.dtype)

    def heads(self, moments: Tensor) -> Tensor:
        with torch.autocast(moments.device.type, enabled=False):  # bfloat16 has too few digits
            x = (_rooted(moments) - self.centre) / self.unit
            return torch.cat([self.score(x) + 0.6, self.faults(x) - 2], -1)

    def standardise(self, moments: Tensor) -> None:
        """Fits the heads' inputs to a sample's `moments`."""
        deviations, means = torch.std_mean(_rooted(moments), 0)
        self.centre.copy_(means)
        self.unit.copy_(_UNIT * (deviations + deviations.median() / 4 + 1e-3))
