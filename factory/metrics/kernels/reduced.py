"""Downsampled colour planes, with a border of zeros so that filters need no bounds checks."""

import numpy as np

from factory.images.pixels import Pixels
from factory.metrics.definitions import Taps
from factory.metrics.kernels.arithmetic import f32, single
from factory.metrics.kernels.compiler import inlined, kernel

BORDER = 4
Matrix = tuple[Taps, ...]


def reduced_planes(rgb: Pixels, matrix: np.ndarray, factor: int) -> np.ndarray:
    """Downsamples as `gradients.shrink` does, and mixes one plane for each row of `matrix`."""
    weights = tuple(single(row / factor**2) for row in matrix)
    rows = rgb.reshape(len(rgb), -1)
    return _mixed(rows, weights) if factor == 1 else _reduced(rows, weights, factor)


@inlined
def bordered(count: int, height: int, width: int) -> np.ndarray:
    """Allocates planes with a border of zeros. Their inside is left uninitialised."""
    planes = np.empty((count, height + 2 * BORDER, width + 2 * BORDER), np.float32)
    for plane in planes:
        plane[:BORDER] = plane[height + BORDER :] = 0
        for i in range(BORDER, height + BORDER):
            for j in range(BORDER):
                plane[i, j] = plane[i, width + BORDER + j] = 0
    return planes


@inlined
def inner_row(plane: np.ndarray, row: int) -> np.ndarray:
    return plane[row + BORDER][BORDER : plane.shape[1] - BORDER]


@inlined
def prewitt_row(plane: np.ndarray, row: int, across: np.ndarray, down: np.ndarray) -> None:
    """Writes one row of horizontal and vertical Prewitt gradients to `across` and `down`."""
    above = plane[row + BORDER - 1][BORDER - 1 :]
    here = plane[row + BORDER][BORDER - 1 :]
    below = plane[row + BORDER + 1][BORDER - 1 :]
    for j in range(len(across)):
        falling = below[j + 2] - above[j]
        rising = above[j + 2] - below[j]
        across[j] = (falling + rising + here[j + 2] - here[j]) * f32(1 / 3)
        down[j] = (falling - rising + below[j + 1] - above[j + 1]) * f32(1 / 3)


@kernel
def _mixed(rows: np.ndarray, weights: Matrix) -> np.ndarray:
    planes = bordered(len(weights), len(rows), rows.shape[1] // 3)
    values = np.empty(rows.shape[1], np.float32)
    for i in range(len(rows)):
        source = rows[i]
        for j in range(len(values)):
            values[j] = source[j]
        _mix_row(values, weights, planes, i)
    return planes


@kernel
def _reduced(rows: np.ndarray, weights: Matrix, factor: int) -> np.ndarray:
    height = -(-len(rows) // factor)
    width = -(-rows.shape[1] // (3 * factor))
    planes = bordered(len(weights), height, width)
    before = (factor - 1) // 2
    columns = np.zeros(3 * factor * (width + 1), np.float32)
    blocks = np.empty(3 * width, np.float32)
    inside = columns[3 * before : 3 * before + rows.shape[1]]
    for i in range(height):
        inside.fill(0)
        for row in range(max(i * factor - before, 0), min((i + 1) * factor - before, len(rows))):
            source = rows[row]
            for j in range(len(inside)):
                inside[j] += f32(source[j])
        if factor == 2:  # the commonest case, which constant strides make faster
            for j in range(width):
                for c in range(3):
                    blocks[3 * j + c] = columns[6 * j + c] + columns[6 * j + 3 + c]
        else:
            for j in range(width):
                red = green = blue = f32(0)
                block = columns[3 * factor * j :]
                for k in range(factor):
                    red += block[3 * k]
                    green += block[3 * k + 1]
                    blue += block[3 * k + 2]
                blocks[3 * j], blocks[3 * j + 1], blocks[3 * j + 2] = red, green, blue
        _mix_row(blocks, weights, planes, i)
    return planes


@inlined
def _mix_row(rgb: np.ndarray, weights: Matrix, planes: np.ndarray, row: int) -> None:
    for n in range(len(weights)):
        (red, green, blue) = weights[n]
        out = inner_row(planes[n], row)
        for j in range(len(out)):
            out[j] = red * rgb[3 * j] + green * rgb[3 * j + 1] + blue * rgb[3 * j + 2]


@kernel
def halved(planes: np.ndarray) -> np.ndarray:
    """Downsamples bordered planes by 2×2 block means."""
    height = planes.shape[1] - 2 * BORDER
    width = planes.shape[2] - 2 * BORDER
    halves = bordered(len(planes), (height + 1) // 2, (width + 1) // 2)
    for n in range(len(planes)):
        for i in range((height + 1) // 2):
            upper = planes[n, BORDER + 2 * i][BORDER:]
            lower = planes[n, BORDER + 2 * i + 1][BORDER:]
            out = inner_row(halves[n], i)
            for j in range(len(out)):
                pairs = upper[2 * j] + upper[2 * j + 1] + lower[2 * j] + lower[2 * j + 1]
                out[j] = pairs * f32(0.25)
    return halves
