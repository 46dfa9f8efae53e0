"""IW-SSIM: Wang and Li 2011, information content weighted structural similarity.

IW-SSIM = Π_j (Σ w_j·cs_j / Σ w_j)^α_j over a five-band Laplacian pyramid of the grey image.
With the local gain g and residual variance u of the distortion, and the noise variance σ²,
w = Σ_λ log₂(1 + ((u + σ²(1 + g²))·s·λ + σ²·u) / σ⁴). The last band is plain SSIM.
"""

import numpy as np
import torch
from torch import Tensor, nn

from factory.metrics import gradients, information, planes
from factory.metrics.definitions import (
    IW_NOISE,
    IW_PYRAMID_FILTER,
    IW_WINDOW,
    SCALE_EXPONENTS,
    SSIM_WINDOW,
)


class IwSsim(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        *bands, low = _laplacian_pyramid(planes.grey(reference))
        self.bands = nn.ModuleList(map(_WeightedBand, bands, [*bands[1:], None]))
        self.low = planes.LocalMoments(low, SSIM_WINDOW)

    def forward(self, images: Tensor) -> Tensor:
        *bands, low = _laplacian_pyramid(planes.grey(images, self.dtype))
        terms = [band(y) for band, y in zip(self.bands, bands, strict=True)]
        coarse = self.low(low)
        terms.append(planes.mean(coarse.luminance() * coarse.contrast_structure()))
        return planes.weighted_product(terms, SCALE_EXPONENTS)


class _WeightedBand(nn.Module):
    """The information-weighted mean of SSIM's contrast-structure term in one pyramid band."""

    def __init__(self, x: Tensor, parent: Tensor | None) -> None:
        super().__init__()
        eigenvalues, multipliers = _scale_mixture(x, parent)
        self.eigenvalues = nn.Buffer(eigenvalues[..., None, None])
        self.multipliers = nn.Buffer(multipliers)
        self.wide = planes.LocalMoments(x, SSIM_WINDOW)
        self.narrow = planes.LocalMoments(_inner(x), IW_WINDOW)

    def forward(self, y: Tensor) -> Tensor:
        similarity = self.wide(y).contrast_structure()
        weights = self._information(self.narrow(_inner(y)))
        return gradients.weighted_mean(similarity, weights)

    def _information(self, local: planes.Moments) -> Tensor:
        # A variance below the precision of the samples themselves is rounding noise.
        flat = local.var_x < 1e-15 + (8 * torch.finfo(local.var_x.dtype).eps * local.mean_x) ** 2
        gain = local.cov * torch.where(flat, 0, 1 / (local.var_x + 1e-15))
        residual = (local.var_y - gain * local.cov).clamp(min=0)
        slope = (residual + IW_NOISE * (1 + gain * gain)) * (self.multipliers / IW_NOISE**2)
        offset = 1 + residual / IW_NOISE
        weights = torch.zeros_like(slope)
        for eigenvalue in self.eigenvalues.unbind(-3):
            weights += torch.addcmul(offset, slope, eigenvalue).log2()
        return weights


def _scale_mixture(band: Tensor, parent: Tensor | None) -> tuple[Tensor, Tensor]:
    """`information.fit`, for a batch on any device."""
    height, width = (side - 2 for side in band.shape[-2:])
    neighbours = [band[..., i : i + height, j : j + width] for i in range(3) for j in range(3)]
    if parent is not None:
        neighbours.append(_enlarge(_enlarge(parent).mT).mT[..., 1 : height + 1, 1 : width + 1])
    z = torch.stack(neighbours, -3).flatten(-2)
    eigenvalues, vectors = torch.linalg.eigh((z @ z.mT / z.shape[-1]).cpu().double())
    precision = max(1e-12, 8 * torch.finfo(band.dtype).eps)
    significant = eigenvalues > (eigenvalues[..., -1:] * precision).clamp(min=1e-15)
    gains = torch.where(significant, eigenvalues.rsqrt(), 0)
    whitened = (vectors * gains[..., None, :]).mT.to(z) @ z
    multipliers = whitened.square_().mean(-2).unflatten(-1, (height, width))
    return (eigenvalues * significant).to(z), _inner(multipliers).contiguous()


def _enlarge(parent: Tensor) -> Tensor:
    """`information.enlarge` for tensors. It is linear, so it can be applied as a matrix."""
    return parent.new_tensor(information.enlarge(np.eye(parent.shape[-2]))) @ parent


def _inner(x: Tensor) -> Tensor:
    margin = information.MARGIN
    return x[..., margin:-margin, margin:-margin]


def _laplacian_pyramid(x: Tensor) -> list[Tensor]:
    bands = []
    for _ in SCALE_EXPONENTS[1:]:
        low = planes.smooth(x, IW_PYRAMID_FILTER, "reflect", stride=2)
        spread = torch.zeros_like(x)
        spread[..., ::2, ::2] = low
        bands.append(x - planes.smooth(spread, IW_PYRAMID_FILTER, "reflect"))
        x = low
    return [*bands, x]
