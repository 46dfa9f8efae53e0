"""MDSI; `factory.metrics.mdsi` has the formula."""

import math

import numpy as np

from factory.metrics import definitions
from factory.metrics.definitions import MDSI_FUSED, MDSI_GRADIENT, MDSI_GRADIENT_WEIGHT
from factory.metrics.kernels.arithmetic import dissimilarity, f32
from factory.metrics.kernels.compiler import inlined, kernel
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.reduced import BORDER, inner_row, prewitt_row, reduced_planes


class Mdsi:
    def __init__(self, reference: Picture) -> None:
        self._factor = definitions.mdsi_factor(*reference.rgb.shape[:2])
        self._lhm = reduced_planes(reference.rgb, definitions.LHM, self._factor)

    def __call__(self, distorted: Picture) -> float:
        lhm = reduced_planes(distorted.rgb, definitions.LHM, self._factor)
        return _mean_deviation(self._lhm, lhm) ** 0.25


@kernel
def _mean_deviation(reference: np.ndarray, distorted: np.ndarray) -> float:
    height = reference.shape[1] - 2 * BORDER
    width = reference.shape[2] - 2 * BORDER
    roots = np.empty((2, height, width), np.float32)  # S^¼ − 1: real and imaginary parts
    work = np.empty((4, width), np.float32)
    loss = np.empty(width, np.float32)
    total_real = total_imaginary = 0.0
    for i in range(height):
        _gradient_loss(reference[0], distorted[0], i, work, loss)
        _add_chroma_loss(reference, distorted, i, loss)
        real, imaginary = roots[0, i], roots[1, i]
        row_real = row_imaginary = f32(0)
        for j in range(width):
            square_root = math.sqrt(abs(f32(1) - loss[j]))
            root = math.sqrt(square_root)
            is_complex = loss[j] > f32(1)
            turned = root * f32(math.sqrt(0.5)) if is_complex else f32(0)
            plain = -loss[j] / ((f32(1) + square_root) * (f32(1) + root))
            real[j], imaginary[j] = turned - f32(1) if is_complex else plain, turned
            row_real += real[j]
            row_imaginary += turned
        total_real = total_real + row_real
        total_imaginary = total_imaginary + row_imaginary
    count = height * width
    total = 0.0
    mean_real = f32(total_real / count)
    mean_imaginary = f32(total_imaginary / count)
    for i in range(height):
        real = roots[0, i]
        imaginary = roots[1, i]
        row_total = f32(0)
        for j in range(width):
            row_total += _length(real[j] - mean_real, imaginary[j] - mean_imaginary)
        total += row_total
    return total / count


@inlined
def _gradient_loss(
    reference: np.ndarray, distorted: np.ndarray, row: int, work: np.ndarray, loss: np.ndarray
) -> None:
    # One piece of code for both images, so that equal images round alike and score exactly 0.
    for n, plane in enumerate((reference, distorted)):
        prewitt_row(plane, row, work[2 * n], work[2 * n + 1])
    across_x = work[0]
    down_x = work[1]
    across_y = work[2]
    down_y = work[3]
    for j in range(len(loss)):
        x = _length(across_x[j], down_x[j])
        y = _length(across_y[j], down_y[j])
        f = _length(across_x[j] + across_y[j], down_x[j] + down_y[j]) * f32(0.5)
        fused = dissimilarity(y, f, f32(MDSI_FUSED)) - dissimilarity(x, f, f32(MDSI_FUSED))
        loss[j] = f32(MDSI_GRADIENT_WEIGHT) * (dissimilarity(x, y, f32(MDSI_GRADIENT)) + fused)


@inlined
def _add_chroma_loss(x: np.ndarray, y: np.ndarray, row: int, loss: np.ndarray) -> None:
    h_x = inner_row(x[1], row)
    m_x = inner_row(x[2], row)
    h_y = inner_row(y[1], row)
    m_y = inner_row(y[2], row)
    for j in range(len(loss)):
        d_h = h_x[j] - h_y[j]
        d_m = m_x[j] - m_y[j]
        energy = h_x[j] * h_x[j] + m_x[j] * m_x[j] + h_y[j] * h_y[j] + m_y[j] * m_y[j]
        share = (d_h * d_h + d_m * d_m) / (energy + f32(definitions.MDSI_CHROMA))
        loss[j] += f32(1 - MDSI_GRADIENT_WEIGHT) * share


@inlined
def _length(first: float, second: float) -> float:
    return math.sqrt(first * first + second * second)
