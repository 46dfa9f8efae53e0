"""VIF: Sheikh and Bovik 2006, visual information fidelity, in its steerable-pyramid form.

VIF = Σ log(1 + g²·s·λ / (u + σ²)) / Σ log(1 + s·λ / σ²), over the 3×3 blocks of eight subbands
and the eigenvalues λ of their covariance; g and u are the distortion's gain and residual.
"""

from functools import cache

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from factory.metrics import planes

_NOISE = 0.4
_WINDOWS = (17, 9, 5, 3)  # fine to coarse


class Vif(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.grey = nn.Buffer(planes.grey(reference))
        bands = _subbands(self.grey)
        self.bands = nn.ModuleList(_Band(x, _WINDOWS[n // 2]) for n, x in enumerate(bands))
        available = torch.stack([band(x) for band, x in zip(self.bands, bands, strict=True)])
        self.available = nn.Buffer(available.sum())  # all that an identical image receives

    def forward(self, images: Tensor) -> Tensor:
        bands = _subbands(grey := planes.grey(images, self.dtype))
        received = sum(band(y) for band, y in zip(self.bands, bands, strict=True))
        unchanged = (grey == self.grey).flatten(1).all(1)  # all that a flat reference can ask
        return torch.where(self.available > 0, received / self.available, unchanged)


class _Band(nn.Module):
    def __init__(self, x: Tensor, window: int) -> None:
        super().__init__()
        self.window, self.border = window, -(-(window // 2) // 3)  # blocks whose window may not fit
        blocks = sliding_window_view(_whole_blocks(x).numpy(), (3, 3))
        eigenvalues, vectors = np.linalg.eigh(np.cov(blocks.reshape(-1, 9).T, bias=True))
        kept = eigenvalues > max(eigenvalues[-1] * 1e-12, 1e-10)  # a pseudo-inverse, if flat
        inner = blocks[::3, ::3][self.border : -self.border, self.border : -self.border]
        whitened = inner.reshape(*inner.shape[:2], 9) @ (
            vectors[:, kept] / np.sqrt(eigenvalues[kept])
        )
        self.eigenvalues: list[float] = eigenvalues[kept].tolist()
        self.multipliers = nn.Buffer(torch.from_numpy((whitened**2).sum(-1) / 9))
        self.moments = planes.LocalMoments(self._windowed(x), (1 / window,) * window, stride=3)

    def forward(self, y: Tensor) -> Tensor:
        local = self.moments(self._windowed(y))
        gain = torch.where((local.var_x > 1e-10) & (local.cov > 0), local.cov / local.var_x, 0)
        residual = (local.var_y - gain * local.cov).clamp(min=0)
        ratio = gain * gain * self.multipliers / (residual + _NOISE)
        information = torch.zeros_like(ratio)
        for eigenvalue in self.eigenvalues:
            information += (1 + eigenvalue * ratio).log()
        return planes.total(information)

    def _windowed(self, x: Tensor) -> Tensor:
        """The part that the windows of the inner blocks cover."""
        x, margin = _whole_blocks(x), 3 * self.border + 1 - self.window // 2
        return x[..., margin:-margin, margin:-margin]


def _whole_blocks(x: Tensor) -> Tensor:
    return x[..., : x.shape[-2] // 3 * 3, : x.shape[-1] // 3 * 3]


def _subbands(x: Tensor) -> list[Tensor]:
    """Orientations 0 and 3 of each level, fine to coarse."""
    first, low, *oriented = _filters()
    x, bands = _correlate(x, first), []
    for level in range(len(_WINDOWS)):
        x = _correlate(x, low, stride=2) if level else x
        bands += [_correlate(x, taps) for taps in oriented]
    return bands


def _correlate(x: Tensor, taps: np.ndarray, stride: int = 1) -> Tensor:
    radius, height = len(taps) // 2, x.shape[-2]
    padded = planes.pad(x, radius, radius, "reflect")
    rows = [
        planes.correlate(padded[..., n : n + height : stride, :], tuple(row), -1, stride)
        for n, row in enumerate(taps.tolist())
    ]
    return sum(rows[1:], rows[0])


@cache
def _filters() -> tuple[np.ndarray, ...]:
    from pyrtools import steerable_filters  # slow to import

    filters = steerable_filters("sp5_filters")
    oriented = (filters["bfilts"][:, orientation].reshape(7, 7).T for orientation in (0, 3))
    return filters["lo0filt"], filters["lofilt"], *oriented
