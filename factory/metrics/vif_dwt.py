"""VIF_DWT: Rezazadeh and Coulombe 2013, visual information fidelity in the Haar domain.

VIF_DWT = β·F(approximation) + (1 − β)·F(edge map), where, with the local gain g and residual
variance u of the distortion, F = Σ log(1 + g²·var_x / (u + σ²)) / Σ log(1 + var_x / σ²).
"""

import torch
from torch import Tensor, nn

from factory.metrics import planes
from factory.metrics.definitions import (
    VIF_DWT_APPROXIMATION_WEIGHT,
    VIF_DWT_NOISE,
    VIF_DWT_WINDOW,
    VIF_FLAT_VARIANCE,
    VIF_UNCHANGED,
    Taps,
)


class VifDwt(planes.BatchedMetric):
    def __init__(
        self,
        reference: Tensor,
        window: Taps = VIF_DWT_WINDOW,
        approximation_weight: float = VIF_DWT_APPROXIMATION_WEIGHT,
    ) -> None:
        super().__init__()
        self.approximation_weight = approximation_weight
        self.moments = planes.LocalMoments(_haar_maps(planes.grey(reference)), window)
        variance = self.moments.variance
        variance[variance < VIF_FLAT_VARIANCE] = 0
        self.available = nn.Buffer(planes.total((variance / VIF_DWT_NOISE).log1p()))

    def forward(self, images: Tensor) -> Tensor:
        maps = _haar_maps(planes.grey(images, self.dtype))
        local = self.moments(maps)
        carries_signal = (local.var_x > 0) & (local.var_y >= VIF_FLAT_VARIANCE) & (local.cov > 0)
        gain = torch.where(carries_signal, local.cov / local.var_x, 0)
        signal = torch.minimum(gain * local.cov, local.var_y)  # g²·var_x, which var_y bounds
        received = planes.total((1 + signal / (local.var_y - signal + VIF_DWT_NOISE)).log())
        unchanged = (maps - self.moments.x).abs().amax((-2, -1)) < VIF_UNCHANGED
        fidelity = torch.where(self.available > 0, received / self.available, unchanged)
        return torch.lerp(fidelity[:, 1], fidelity[:, 0], self.approximation_weight)


def _haar_maps(x: Tensor) -> Tensor:
    """(..., H, W) → (..., 2, H/2, W/2): the approximation and the edge map."""
    p, q, r, s = planes.quarters(x)
    horizontal = p + q - r - s
    vertical = p - q + r - s
    diagonal = p - q - r + s
    edges = (0.45 * horizontal**2 + 0.45 * vertical**2 + 0.10 * diagonal**2).sqrt()
    return torch.stack([p + q + r + s, edges], -3) / 2
