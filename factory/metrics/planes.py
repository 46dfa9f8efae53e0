"""Tensor operations that the batched metrics share. Planes are (..., H, W), on 0..255.

Filters are sums of shifted views, not convolutions. That is exact in every precision mode,
gives each image the same result in any batch, and is also the faster way on a CPU.
"""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from factory.images.pixels import GREY_WEIGHTS
from factory.metrics.definitions import SSIM_C1, SSIM_C2, Taps
from factory.metrics.derivatives import correlate, log, sqrt

Border = Literal["symmetric", "reflect", "edge"]  # as in numpy.pad


class BatchedMetric(nn.Module):
    """A metric in torch. Built from references, it maps (N, 3, H, W) on 0..255 to N scores.

    For labelling, it takes one uint8 reference of (3, H, W). The reference's statistics are
    computed once, in float64, and kept in buffers, so `.to(device, dtype)` decides where and how
    precisely the images are scored. As a loss, it takes a batch of float references, and keeps
    their device and dtype.
    """

    @property
    def dtype(self) -> torch.dtype:
        return next(self.buffers()).dtype


def as_floats(reference: Tensor) -> Tensor:
    return reference if reference.is_floating_point() else reference.double()


def grey(images: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    """MATLAB's `rgb2gray`. For 8-bit images it rounds, in integers so that all devices agree."""
    if images.is_floating_point():
        channels = images.unbind(-3)
        weighted = (weight * each for weight, each in zip(GREY_WEIGHTS, channels, strict=False))
        return channels[0] if len(channels) == 1 else sum(weighted, next(weighted))
    unit = 10**15
    red, green, blue = (round(weight * unit) for weight in GREY_WEIGHTS)
    total = images.select(-3, 0).long() * red
    total.add_(images.select(-3, 1), alpha=green).add_(images.select(-3, 2), alpha=blue)
    return total.add_(unit // 2).div_(unit, rounding_mode="trunc").to(dtype)


def pad(x: Tensor, before: int, after: int, border: Border) -> Tensor:
    for dim in (-2, -1):
        index = np.pad(np.arange(x.shape[dim]), (before, after), border)
        ends = torch.as_tensor(np.delete(index, np.s_[before : len(index) - after])).to(x.device)
        head, tail = x.index_select(dim, ends).split([before, after], dim)
        x = torch.cat([head, x, tail], dim)
    return x


def window_mean(x: Tensor, taps: Taps, stride: int = 1) -> Tensor:
    """Applies a separable filter along both axes, without padding."""
    return correlate(correlate(x, taps, -2, stride), taps, -1, stride)


def smooth(x: Tensor, taps: Taps, border: Border, stride: int = 1) -> Tensor:
    """Applies a separable filter along both axes, with padding."""
    radius = len(taps) // 2
    return window_mean(pad(x, radius, radius, border), taps, stride)


def mix(matrix: np.ndarray, channels: list[Tensor]) -> list[Tensor]:
    """A 3×3 colour transform."""
    first, second, third = channels
    return [p * first + q * second + r * third for p, q, r in matrix.tolist()]


def lab_curve(t: Tensor) -> Tensor:
    """CIELAB's cube root, with its linear foot."""
    return torch.where(
        t >= 0.008856, (t.clamp(min=0.008856).log() / 3).exp(), t * (841 / 108) + 4 / 29
    )


def quarters(x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The four samples of each 2×2 block, row by row. An odd side repeats its last sample."""
    height, width = (side + side % 2 for side in x.shape[-2:])
    if (height, width) != x.shape[-2:]:
        x = pad(x, 0, 1, "edge")[..., :height, :width]
    return x[..., ::2, ::2], x[..., ::2, 1::2], x[..., 1::2, ::2], x[..., 1::2, 1::2]


def total(x: Tensor) -> Tensor:
    """Sums each plane, rows first, so that the rounding does not depend on the batch size."""
    return x.sum(-1).sum(-1)


def mean(x: Tensor) -> Tensor:
    return total(x) / (x.shape[-2] * x.shape[-1])


class Moments(NamedTuple):
    """Windowed statistics of the reference x and the distorted image y."""

    mean_x: Tensor
    mean_y: Tensor
    var_x: Tensor
    var_y: Tensor
    cov: Tensor

    def luminance(self) -> Tensor:
        product = 2 * self.mean_x * self.mean_y
        return (product + SSIM_C1) / (self.mean_x**2 + self.mean_y**2 + SSIM_C1)

    def contrast_structure(self) -> Tensor:
        return (2 * self.cov + SSIM_C2) / (self.var_x + self.var_y + SSIM_C2)

    def contrast_and_structure(self, constant: float | Tensor) -> tuple[Tensor, Tensor]:
        deviations = sqrt(self.var_x * self.var_y)
        contrast = (2 * deviations + constant) / (self.var_x + self.var_y + constant)
        return contrast, (self.cov + constant) / (deviations + constant)


class LocalMoments(nn.Module):
    """Computes the `Moments` of planes against one reference plane, wherever the window fits."""

    def __init__(self, x: Tensor, window: Taps, stride: int = 1) -> None:
        super().__init__()
        self.average = partial(window_mean, taps=window, stride=stride)
        self.x = nn.Buffer(x)
        self.mean = nn.Buffer(self.average(x))
        self.variance = nn.Buffer((self.average(x * x) - self.mean**2).clamp(min=0))

    def forward(self, y: Tensor) -> Moments:
        # Working from the difference keeps float32 accurate where the images nearly agree.
        d = y - self.x
        mean_d = self.average(d)
        var_d = self.average(d * d) - mean_d * mean_d
        cov_xd = self.average(d * self.x) - mean_d * self.mean
        var_y = (self.variance + 2 * cov_xd + var_d).clamp(min=0)
        return Moments(self.mean, self.mean + mean_d, self.variance, var_y, self.variance + cov_xd)


def weighted_product(terms: list[Tensor], exponents: Taps) -> Tensor:
    """Π term^exponent. A negative term counts as 0; the authors' code gives a complex number."""
    # Through logarithms: `pow` rounds differently in its vector and scalar loops.
    logs = [
        exponent * log(term.clamp(min=0)) for term, exponent in zip(terms, exponents, strict=True)
    ]
    return sum(logs[1:], logs[0]).exp()
