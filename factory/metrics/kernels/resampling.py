"""Halving planes."""

import cv2
import numpy as np

from factory.metrics.definitions import Taps
from factory.metrics.kernels.arithmetic import f32, weighted_sum
from factory.metrics.kernels.compiler import kernel


def even_sided(x: np.ndarray, border: int = cv2.BORDER_REPLICATE) -> np.ndarray:
    extra_row, extra_column = x.shape[0] % 2, x.shape[1] % 2
    if extra_row or extra_column:
        return cv2.copyMakeBorder(x, 0, extra_row, 0, extra_column, border)
    return x


@kernel
def block_means(x: np.ndarray) -> np.ndarray:
    half = np.empty((x.shape[0] // 2, x.shape[1] // 2), np.float32)
    for i in range(len(half)):
        upper, lower, out = x[2 * i], x[2 * i + 1], half[i]
        for j in range(len(out)):
            out[j] = (upper[2 * j] + upper[2 * j + 1] + lower[2 * j] + lower[2 * j + 1]) * f32(0.25)
    return half


def filter_and_halve(x: np.ndarray, taps: Taps, border: int) -> np.ndarray:
    radius = len(taps) // 2
    return _every_other(cv2.copyMakeBorder(x, radius, radius, radius, radius, border), taps)


@kernel
def _every_other(padded: np.ndarray, taps: Taps) -> np.ndarray:
    height, width = padded.shape
    half = np.empty(((height - len(taps)) // 2 + 1, (width - len(taps)) // 2 + 1), np.float32)
    down, across = np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(len(half)):
        for j in range(width):
            down[j] = weighted_sum(taps, (padded,), 2 * i * width + j, width)
        # Filtering every column and dropping half is faster than strided loads.
        for j in range(width - len(taps) + 1):
            across[j] = weighted_sum(taps, (down,), j, 1)
        out = half[i]
        for j in range(len(out)):
            out[j] = across[2 * j]
    return half
