"""MS-GMSDc; `factory.metrics.ms_gmsdc` has the formula."""

import math

import cv2
import numpy as np

from factory.metrics import definitions
from factory.metrics.definitions import GMSD_CONSTANT, MS_GMSD_MASKING, MS_GMSD_WEIGHTS
from factory.metrics.kernels.arithmetic import f32
from factory.metrics.kernels.compiler import kernel
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.reduced import BORDER, halved, prewitt_row, reduced_planes


class MsGmsdc:
    def __init__(self, reference: Picture) -> None:
        scales = _scales(reference)
        self._gradients = [_gradient(x[0]) for x in scales]
        self._chroma = scales[-1][1:]

    def __call__(self, distorted: Picture) -> float:
        scales = _scales(distorted)
        terms = zip(MS_GMSD_WEIGHTS, self._gradients, scales, strict=True)
        deviation = math.sqrt(sum(weight * _variance(x, _gradient(y[0])) for weight, x, y in terms))
        difference = cv2.norm(self._chroma.ravel(), scales[-1][1:].ravel())
        error = difference / math.sqrt(self._gradients[-1].size)
        odds = definitions.MS_GMSD_ODDS * math.exp(-definitions.MS_GMSD_STEEPNESS * deviation)
        gamma = 2 / (1 + odds) - 1
        return gamma * deviation + (1 - gamma) * definitions.MS_GMSD_CHROMA_WEIGHT * error


def _scales(picture: Picture) -> list[np.ndarray]:
    scales = [reduced_planes(picture.rgb, definitions.YIQ[:1], 1), picture.half_yiq]
    for _ in MS_GMSD_WEIGHTS[2:]:
        scales.append(halved(scales[-1]))
    return scales


@kernel
def _gradient(luma: np.ndarray) -> np.ndarray:
    height = luma.shape[0] - 2 * BORDER
    width = luma.shape[1] - 2 * BORDER
    magnitude = np.empty((height, width), np.float32)
    across = np.empty(width, np.float32)
    down = np.empty(width, np.float32)
    for i in range(height):
        prewitt_row(luma, i, across, down)
        out = magnitude[i]
        for j in range(width):
            out[j] = math.sqrt(across[j] * across[j] + down[j] * down[j])
    return magnitude


@kernel
def _variance(reference: np.ndarray, distorted: np.ndarray) -> float:
    total = squares = 0.0
    for i in range(len(reference)):
        x, y = reference[i], distorted[i]
        row_total = row_squares = f32(0)
        for j in range(len(x)):
            error = (x[j] - y[j]) * (x[j] - y[j])
            loss = error / (error + f32(2 - MS_GMSD_MASKING) * x[j] * y[j] + f32(GMSD_CONSTANT))
            row_total += loss
            row_squares += loss * loss
        total = total + row_total
        squares = squares + row_squares
    return max(squares / reference.size - (total / reference.size) ** 2, 0.0)
