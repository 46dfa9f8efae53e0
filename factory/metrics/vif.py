"""VIF: Sheikh and Bovik 2006, visual information fidelity, in its steerable-pyramid form.

VIF = Σ log(1 + g²·s·λ / (u + σ²)) / Σ log(1 + s·λ / σ²), over the 3×3 blocks of eight subbands
and the eigenvalues λ of their covariance; g and u are the distortion's gain and residual.
"""

import numpy as np
import torch
from torch import Tensor, nn

from factory.metrics import planes, steerable
from factory.metrics.derivatives import correlate
from factory.metrics.steerable import FLAT, NOISE, WINDOWS


class Vif(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.grey = nn.Buffer(planes.grey(reference))
        bands = _subbands(self.grey)
        self.bands = nn.ModuleList(_Band(x, WINDOWS[n // 2]) for n, x in enumerate(bands))
        available = torch.stack([band(x) for band, x in zip(self.bands, bands, strict=True)])
        self.available = nn.Buffer(available.sum())  # the information in an undistorted image

    def forward(self, images: Tensor) -> Tensor:
        grey = planes.grey(images, self.dtype)
        bands = _subbands(grey)
        received = sum(band(y) for band, y in zip(self.bands, bands, strict=True))
        unchanged = (grey == self.grey).flatten(1).all(1)  # the score if the reference is flat
        return torch.where(self.available > 0, received / self.available, unchanged)


class _Band(nn.Module):
    """Measures how much of the reference's information one subband of an image retains."""

    def __init__(self, x: Tensor, window: int) -> None:
        super().__init__()
        self.part = steerable.covered(x.shape, window)
        self.eigenvalues, multipliers = steerable.fit_blocks(x.numpy(), window)
        self.multipliers = nn.Buffer(torch.from_numpy(multipliers))
        self.moments = planes.LocalMoments(x[self.part], (1 / window,) * window, stride=3)

    def forward(self, y: Tensor) -> Tensor:
        local = self.moments(y[..., self.part[0], self.part[1]])
        gain = torch.where((local.var_x > FLAT) & (local.cov > 0), local.cov / local.var_x, 0)
        residual = (local.var_y - gain * local.cov).clamp(min=0)
        ratio = gain * gain * self.multipliers / (residual + NOISE)
        information = torch.zeros_like(ratio)
        for eigenvalue in self.eigenvalues:
            information += (1 + eigenvalue * ratio).log()
        return planes.total(information)


def _subbands(x: Tensor) -> list[Tensor]:
    """Orientations 0 and 3 of each level, fine to coarse."""
    first, low, *oriented = steerable.filters()
    x = _correlate(x, first)
    bands = []
    for level in range(len(WINDOWS)):
        x = _correlate(x, low, stride=2) if level else x
        bands += [_correlate(x, taps) for taps in oriented]
    return bands


def _correlate(x: Tensor, taps: np.ndarray, stride: int = 1) -> Tensor:
    radius = len(taps) // 2
    height = x.shape[-2]
    padded = planes.pad(x, radius, radius, "reflect")
    rows = [
        correlate(padded[..., n : n + height : stride, :], tuple(row), -1, stride)
        for n, row in enumerate(taps.tolist())
    ]
    return sum(rows[1:], rows[0])
