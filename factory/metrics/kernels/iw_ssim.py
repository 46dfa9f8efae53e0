"""IW-SSIM; `factory.metrics.iw_ssim` has the formula."""

from typing import NamedTuple

import cv2
import numpy as np

from factory.metrics import information
from factory.metrics.definitions import IW_NOISE, IW_WINDOW, SCALE_EXPONENTS, Taps
from factory.metrics.kernels import moments
from factory.metrics.kernels.arithmetic import f32, log, single, weighted_sum
from factory.metrics.kernels.compiler import inlined, kernel
from factory.metrics.kernels.moments import Plane, row_moments, ssim_loss, workspace
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.resampling import filter_and_halve

_BINOMIAL = single(tap / 16 for tap in (1, 4, 6, 4, 1))  # without its √2, so that it is exact
_NARROW = single(IW_WINDOW)
_MARGIN = information.MARGIN
_LEAST = np.finfo(np.float32).tiny


class _Band(NamedTuple):
    """What is precomputed for one pyramid band of the reference."""

    wide: Plane
    narrow: Plane
    inverse_variance: np.ndarray  # 0 where the reference is flat
    multipliers: np.ndarray
    eigenvalues: tuple[float, ...]  # ascending; a zero comes first, if there is no parent
    neighbours: int  # 10 with a parent, and 9 without


class IwSsim:
    def __init__(self, reference: Picture) -> None:
        self._grey = reference.grey
        *bands, low = (band.astype(np.float64) for band in _laplacian_pyramid(reference.grey))
        self._bands = list(map(_prepare_band, bands, [*bands[1:], None]))
        self._low = moments.prepare(low)

    def __call__(self, distorted: Picture) -> float:
        # The pyramid is linear, so the difference image's bands are the differences of the bands.
        *bands, low = _laplacian_pyramid(distorted.grey_minus(self._grey))
        terms = [_weighted_similarity(*pair) for pair in zip(self._bands, bands, strict=True)]
        terms.append(moments.mean_ssim(self._low, low, True))
        return moments.weighted_product(terms, SCALE_EXPONENTS)


def _prepare_band(x: np.ndarray, parent: np.ndarray | None) -> _Band:
    mixture = information.fit(x, parent)
    wide = moments.prepare(x)
    narrow = moments.prepare(x, IW_WINDOW)._replace(x=wide.x)
    flat = narrow.variance < 1e-15 + (1e-6 * narrow.mean) ** 2  # within float32's rounding
    return _Band(
        wide=wide,
        narrow=narrow,
        inverse_variance=np.where(flat, f32(0), 1 / (narrow.variance + f32(1e-15))),
        multipliers=np.ascontiguousarray(mixture.multipliers / IW_NOISE**2, np.float32),
        eigenvalues=single((0.0, *mixture.eigenvalues)[-10:]),
        neighbours=len(mixture.eigenvalues),
    )


@kernel
def _weighted_similarity(band: _Band, d: np.ndarray) -> float:
    wide_work = workspace(band.wide)
    narrow_work = workspace(band.narrow)
    weights = np.empty(band.multipliers.shape[1], np.float32)
    weight = weighted_loss = loss = 0.0
    for i in range(len(band.multipliers)):
        _row_information(band, d, i, narrow_work, weights)
        _, var_y, cov = row_moments(band.wide, d, i, moments.WINDOW, wide_work)
        var_x = band.wide.variance[i]
        row_weight = row_weighted_loss = row_loss = f32(0)
        for j in range(len(weights)):
            dissimilarity = ssim_loss(var_x[j], var_y[j], cov[j])
            row_weight += weights[j]
            row_weighted_loss += weights[j] * dissimilarity
            row_loss += dissimilarity
        weight += row_weight
        weighted_loss += row_weighted_loss
        loss += row_loss
    return 1 - (weighted_loss / weight if weight > 0 else loss / band.multipliers.size)


@inlined
def _row_information(
    band: _Band, d: np.ndarray, row: int, work: np.ndarray, weights: np.ndarray
) -> None:
    _, var_y, cov = row_moments(band.narrow, d, row + _MARGIN, _NARROW, work)
    var_y, cov = var_y[_MARGIN:], cov[_MARGIN:]
    inverse_variance = band.inverse_variance[row + _MARGIN][_MARGIN:]
    multipliers = band.multipliers[row]
    slopes, offsets = work[0], work[1]
    for j in range(len(weights)):
        gain = cov[j] * inverse_variance[j]
        residual = max(var_y[j] - gain * cov[j], f32(0))
        slopes[j] = (residual + f32(IW_NOISE) * (f32(1) + gain * gain)) * multipliers[j]
        offsets[j] = f32(1) + residual * f32(1 / IW_NOISE)
    _sums_of_logs(offsets, slopes, band.eigenvalues, band.neighbours, weights)


@inlined
def _sums_of_logs(
    offsets: np.ndarray, slopes: np.ndarray, eigenvalues: Taps, count: int, out: np.ndarray
) -> None:
    """Σ log(offset + slope·λ) over the last `count` eigenvalues, as the logarithm of one product.

    A power of two scales the greatest factor to between 2¹¹ and 2¹². Ten factors then stay below
    float32's limit of 2¹²⁸, and the least has the most room. It overwrites `offsets`.
    """
    shifts = np.empty(len(out), np.int32)
    for j in range(len(out)):
        greatest = f32(offsets[j] + slopes[j] * eigenvalues[9])
        shift = np.int32(greatest.view(np.int32) >> 23) - (127 + 11)
        scale = np.int32((127 - shift) << 23).view(np.float32)
        offset = offsets[j] * scale
        slope = slopes[j] * scale
        product = offset + slope * eigenvalues[0] if count == 10 else f32(1)
        for k in range(1, 10):
            product *= offset + slope * eigenvalues[k]
        offsets[j] = max(product, _LEAST)
        shifts[j] = shift * count
    for j in range(len(out)):
        out[j] = log(offsets[j], shifts[j])


def _laplacian_pyramid(x: np.ndarray) -> list[np.ndarray]:
    bands = []
    for _ in SCALE_EXPONENTS[1:]:
        low = filter_and_halve(x, _BINOMIAL, repeats_edge=False)
        low *= 2
        bands.append(_subtract_expanded(x, _bordered(low, x.shape)))
        x = low
    return [*bands, x]


def _bordered(low: np.ndarray, full_shape: tuple[int, ...]) -> np.ndarray:
    """Adds the samples that mirroring the zero-filled, full-size plane would bring in."""
    padded = cv2.copyMakeBorder(low, 1, 1, 1, 1, cv2.BORDER_REFLECT_101)
    if full_shape[0] % 2 == 0:
        padded[-1] = padded[-2]
    if full_shape[1] % 2 == 0:
        padded[:, -1] = padded[:, -2]
    return padded


_ON_SAMPLE = single((1 / 16, 6 / 16, 1 / 16))
_BETWEEN_SAMPLES = single((0, 4 / 16, 4 / 16))


@kernel
def _subtract_expanded(x: np.ndarray, low: np.ndarray) -> np.ndarray:
    band = np.empty_like(x)
    width = low.shape[1]
    down = np.empty(width, np.float32)
    expanded = np.empty(2 * width, np.float32)
    for i in range(len(x)):
        taps = _BETWEEN_SAMPLES if i % 2 else _ON_SAMPLE
        for j in range(width):
            down[j] = f32(2) * weighted_sum(taps, (low,), i // 2 * width + j, width)
        for j in range(width - 2):
            expanded[2 * j] = weighted_sum(_ON_SAMPLE, (down,), j, 1)
            expanded[2 * j + 1] = weighted_sum(_BETWEEN_SAMPLES, (down,), j, 1)
        source, out = x[i], band[i]
        for j in range(len(out)):
            out[j] = source[j] - expanded[j]
    return band
