"""A model's score as a torch module, through which a gradient flows to the images."""

from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.basics.errors import UsageError
from factory.images.viewing import reduction

from .files.scale import to_scale


class DifferentiableScore(nn.Module):
    def __init__(self, network: Any, mapping: tuple[float, ...] | None, max_side: int) -> None:
        super().__init__()
        self.network = network.requires_grad_(False)
        self._mapping = mapping
        self._max_side = max_side
        self.eval()

    def train(self, mode: bool = True) -> Self:
        """It stays in evaluation, also inside a module that is being trained."""
        return super().train(False)

    def forward(self, images: Tensor) -> Tensor:
        """(N, 3, H, W) on 0–1 → (N,) on 0–100."""
        if images.ndim != 4 or images.shape[1] != 3 or not images.is_floating_point():
            found = f"{images.dtype} of the shape {tuple(images.shape)}"
            raise UsageError(f"expected floats from 0 to 1 of the shape (N, 3, H, W), not {found}")
        dtype = next(self.parameters()).dtype
        raw = self.network.score_batch(_at_viewing_size(images.to(dtype), self._max_side))
        return to_scale(raw.to(dtype), self._mapping, torch.tanh)


def _at_viewing_size(images: Tensor, max_side: int) -> Tensor:
    """As `factory.images.viewing`."""
    if not max_side or max(images.shape[2:]) <= max_side:
        return images
    images = functional.avg_pool2d(
        images, reduction(max(images.shape[2:]), max_side), ceil_mode=True
    )
    longest = max(images.shape[2:])
    size = [max((side * max_side + longest // 2) // longest, 1) for side in images.shape[2:]]
    return functional.interpolate(images, size, mode="bicubic", antialias=True)
