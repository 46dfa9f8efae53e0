"""IW-SSIM: Wang and Li 2011, information content weighted structural similarity.

IW-SSIM = Π_j (Σ w_j·cs_j / Σ w_j)^α_j over a five-band Laplacian pyramid of the grey image.
With the local gain g and residual variance u of the distortion, and the noise variance σ²,
w = Σ_λ log₂(1 + ((u + σ²(1 + g²))·s·λ + σ²·u) / σ⁴). The last band is plain SSIM.
"""

import torch
from torch import Tensor, nn

from factory.metrics import information, planes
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
    def __init__(self, x: Tensor, parent: Tensor | None) -> None:
        super().__init__()
        mixture = information.fit(x.numpy(), None if parent is None else parent.numpy())
        self.eigenvalues: list[float] = mixture.eigenvalues.tolist()
        self.multipliers = nn.Buffer(torch.from_numpy(mixture.multipliers).contiguous())
        self.wide = planes.LocalMoments(x, SSIM_WINDOW)
        self.narrow = planes.LocalMoments(_inner(x), IW_WINDOW)

    def forward(self, y: Tensor) -> Tensor:
        similarity = self.wide(y).contrast_structure()
        weights = self._information(self.narrow(_inner(y)))
        weight = planes.total(weights)
        weighted = planes.total(weights * similarity) / weight
        return torch.where(weight > 0, weighted, planes.mean(similarity))

    def _information(self, local: planes.Moments) -> Tensor:
        # A variance below the precision of the samples themselves is rounding noise.
        flat = local.var_x < 1e-15 + (8 * torch.finfo(local.var_x.dtype).eps * local.mean_x) ** 2
        gain = local.cov * torch.where(flat, 0, 1 / (local.var_x + 1e-15))
        residual = (local.var_y - gain * local.cov).clamp(min=0)
        slope = (residual + IW_NOISE * (1 + gain * gain)) * (self.multipliers / IW_NOISE**2)
        offset = 1 + residual / IW_NOISE
        weights = torch.zeros_like(slope)
        for eigenvalue in self.eigenvalues:
            weights += torch.add(offset, slope, alpha=eigenvalue).log2_()
        return weights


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
