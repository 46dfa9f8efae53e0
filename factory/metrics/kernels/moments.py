"""Windowed statistics, one row at a time, so that no map is ever written to memory.

They come from the difference d = y − x between the distorted plane and the reference's. That
keeps float32 accurate where the two nearly agree, and exact where they are equal.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from factory.metrics.definitions import SSIM_C1, SSIM_C2, SSIM_WINDOW, Taps
from factory.metrics.kernels.arithmetic import f32, single, symmetric_sum
from factory.metrics.kernels.compiler import inlined, kernel

WINDOW = single(SSIM_WINDOW)


class Plane(NamedTuple):
    """A plane of the reference, with its moments wherever the window fits."""

    x: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def prepare(x: np.ndarray, window: Taps = SSIM_WINDOW) -> Plane:
    """Computes the local means and variances of a reference plane, in float64."""
    x = x.astype(np.float64)
    taps = np.array(window)
    radius = len(window) // 2
    mean, square = (
        cv2.sepFilter2D(values, -1, taps, taps)[radius:-radius, radius:-radius]
        for values in (x, x * x)
    )
    variance = np.maximum(square - mean * mean, 0)
    return Plane(*(_as_single(np.ascontiguousarray(values)) for values in (x, mean, variance)))


@kernel
def _as_single(values: np.ndarray) -> np.ndarray:
    """Numba aligns its arrays to whole vectors, which NumPy does not."""
    return values.astype(np.float32)


@inlined
def workspace(plane: Plane) -> np.ndarray:
    """Allocates the scratch rows that `row_moments` needs."""
    return np.empty((6, plane.x.shape[1]), np.float32)


@inlined
def row_moments(
    plane: Plane, d: np.ndarray, row: int, window: Taps, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One row of (mean_y − mean_x, var_y, cov), as views of `work`."""
    x = plane.x
    width = d.shape[1]
    down_d, down_dd, down_dx = work[0], work[1], work[2]
    for j in range(width):
        top = row * width + j
        sum_d = symmetric_sum(window, (d,), top, width)
        sum_dd = symmetric_sum(window, (d, d), top, width)
        sum_dx = symmetric_sum(window, (d, x), top, width)
        down_d[j], down_dd[j], down_dx[j] = sum_d, sum_dd, sum_dx

    mean_x, var_x = plane.mean[row], plane.variance[row]
    shift, var_y, cov = work[3], work[4], work[5]
    for j in range(len(mean_x)):
        mean_d = symmetric_sum(window, (down_d,), j, 1)
        var_d = symmetric_sum(window, (down_dd,), j, 1) - mean_d * mean_d
        cov_xd = symmetric_sum(window, (down_dx,), j, 1) - mean_d * mean_x[j]
        variance = var_x[j]
        shift[j] = mean_d
        var_y[j] = max(variance + f32(2) * cov_xd + var_d, f32(0))
        cov[j] = variance + cov_xd
    return shift, var_y, cov


# The terms below are losses, 1 − similarity. They are exactly 0 for equal images, and small for
# good ones, so that their float32 sums lose few digits.


@inlined
def ssim_loss(var_x: float, var_y: float, cov: float) -> float:
    """1 − cs, the joint contrast and structure term of SSIM."""
    return (var_x + var_y - f32(2) * cov) / (var_x + var_y + f32(SSIM_C2))


@inlined
def contrast_and_structure_losses(
    var_x: float, var_y: float, cov: float, constant: float
) -> tuple[float, float]:
    deviations = math.sqrt(var_x * var_y)
    contrast = (var_x + var_y - f32(2) * deviations) / (var_x + var_y + constant)
    return contrast, (deviations - cov) / (deviations + constant)


@kernel
def mean_ssim(plane: Plane, d: np.ndarray, with_luminance: bool) -> float:
    """The mean SSIM of `plane` and `plane` + d, with or without the luminance term."""
    work = workspace(plane)
    total_loss = 0.0
    for i in range(len(plane.mean)):
        shift, var_y, cov = row_moments(plane, d, i, WINDOW, work)
        mean_x = plane.mean[i]
        var_x = plane.variance[i]
        row_loss = f32(0)
        for j in range(len(var_x)):
            loss = ssim_loss(var_x[j], var_y[j], cov[j])
            if with_luminance:
                mean_y = mean_x[j] + shift[j]
                energy = mean_x[j] * mean_x[j] + mean_y * mean_y + f32(SSIM_C1)
                loss += (f32(1) - loss) * shift[j] * shift[j] / energy
            row_loss += loss
        total_loss += row_loss
    return 1 - total_loss / plane.mean.size


def weighted_product(terms: list[float], exponents: Taps) -> float:
    """Π term^exponent. A negative term counts as 0; the authors' code gives a complex number."""
    return math.prod(max(term, 0.0) ** power for term, power in zip(terms, exponents, strict=True))
