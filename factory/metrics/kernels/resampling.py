"""Downsamples planes by a factor of two."""

import cv2
import numpy as np

from factory.metrics.definitions import Taps
from factory.metrics.kernels.arithmetic import f32, symmetric_sum
from factory.metrics.kernels.compiler import inlined, kernel


def even_sided(x: np.ndarray, border: int = cv2.BORDER_REPLICATE) -> np.ndarray:
    """Pads the bottom and the right, if need be, so that both sides are even."""
    extra_row = x.shape[0] % 2
    extra_column = x.shape[1] % 2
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


@kernel
def filter_and_halve(x: np.ndarray, taps: Taps, repeats_edge: bool) -> np.ndarray:
    """Filters with symmetric taps and mirrored borders, and keeps every other row and column."""
    (height, width) = x.shape
    radius = len(taps) // 2
    half = np.empty(((height + 1) // 2, (width + 1) // 2), np.float32)
    padded = np.empty(width + 2 * radius, np.float32)
    across = np.empty(width, np.float32)
    down = padded[radius:]
    mirrored = np.empty((len(taps), width), np.float32)
    for i in range(len(half)):
        source = x
        top = 2 * i - radius
        if top < 0 or top + len(taps) > height:
            for k in range(len(taps)):
                row = x[_inside(top + k, height, repeats_edge)]
                out = mirrored[k]
                for j in range(width):
                    out[j] = row[j]
            source = mirrored
            top = 0
        for j in range(width):
            down[j] = symmetric_sum(taps, (source,), top * width + j, width)
        for k in range(radius):
            padded[k] = down[_inside(k - radius, width, repeats_edge)]
            down[width + k] = down[_inside(width + k, width, repeats_edge)]
        # Filtering every column and dropping half is faster than strided loads.
        for j in range(width):
            across[j] = symmetric_sum(taps, (padded,), j, 1)
        out = half[i]
        for j in range(len(out)):
            out[j] = across[2 * j]
    return half


@inlined
def _inside(index: int, length: int, repeats_edge: bool) -> int:
    """Mirrors an index that lies outside 0..length − 1 back into that range."""
    return min(max(index, -index - repeats_edge), 2 * length - 2 + repeats_edge - index)
