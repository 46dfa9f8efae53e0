"""sRGB → LAB2000HL, through the S-CIELAB model of the eye's blur."""

import math

import numpy as np

from factory.images.pixels import Pixels
from factory.images.srgb import LINEAR_OF_BYTE
from factory.metrics import definitions
from factory.metrics.definitions import Taps
from factory.metrics.kernels.arithmetic import (
    cube_root,
    f32,
    log,
    single,
    symmetric_sum,
    weighted_sum,
)
from factory.metrics.kernels.compiler import inlined, kernel

_RADIUS = definitions.SCIELAB_RADIUS
_LINEAR = LINEAR_OF_BYTE.astype(np.float32)
_TO_OPPONENT = tuple(map(single, definitions.LINEAR_TO_OPPONENT))
_TO_XYZ = tuple(map(single, definitions.OPPONENT_TO_RELATIVE_XYZ))
# With every 50th entry, the table fits the L1 cache and still interpolates to float32 precision.
_LIGHTNESS = definitions.lightness_table()[::50].astype(np.float32)
_LIGHTNESS_STEPS = f32((len(_LIGHTNESS) - 1) / 100)

(_L0, _L1, _L2), (_A0, _A1), (_B0, _B1) = (
    [(f32(weight), single(tap for tap in taps if tap > 1e-7)) for weight, taps in channel]
    for channel in definitions.SCIELAB_FILTERS
)
# The wide filters' output is so smooth that it is computed only every `ROW_STEPS` rows, and
# interpolated in between.
_WIDE = (_L1, _L2), (_A1,), (_B1,)  # for each channel
ROW_STEPS = (2, 4, 4)
EVERY_ROW = (1, 1, 1)
_BORDER = _RADIUS + 2 * max(ROW_STEPS)


def to_lab2000hl(
    rgb: Pixels,
    chroma_table: np.ndarray | None,
    prefilter: bool,
    row_steps: tuple[int, ...] = ROW_STEPS,
) -> np.ndarray:
    """(H, W, 3) → (3, H, W): lightness, a and b."""
    opponent = _opponent_planes(rgb.reshape(len(rgb), -1))
    width = rgb.shape[1]
    wide = None
    if prefilter:
        wide = tuple(map(_blurred_rows, opponent, _WIDE, [width] * 3, row_steps))
    lab = _to_lab(opponent, width, wide, row_steps)
    if chroma_table is None:
        _compress_chroma(lab[1].reshape(-1), lab[2].reshape(-1))
    else:
        _look_up(chroma_table, lab[1].reshape(-1), lab[2].reshape(-1))
    return lab


@inlined
def _dot(row: Taps, first: float, second: float, third: float) -> float:
    return row[0] * first + row[1] * second + row[2] * third


@kernel
def _opponent_planes(rgb: np.ndarray) -> np.ndarray:
    """(H, 3·W) → three planes, with a symmetric border above and below."""
    height, width = rgb.shape[0], rgb.shape[1] // 3
    # Each row takes an odd number of cache lines, or a filter's 39 rows would evict each other.
    stride = 16 * (((width + 15) // 16) | 1)
    planes = np.empty((3, height + 2 * _BORDER, stride), np.float32)
    linear = np.empty((3, width), np.float32)
    red, green, blue = linear[0], linear[1], linear[2]
    for i in range(height):
        source = rgb[i]
        for j in range(width):
            red[j], green[j] = _LINEAR[source[3 * j]], _LINEAR[source[3 * j + 1]]
            blue[j] = _LINEAR[source[3 * j + 2]]
        for channel in range(3):
            weights = _TO_OPPONENT[channel]
            out = planes[channel, i + _BORDER]
            for j in range(width):
                out[j] = _dot(weights, red[j], green[j], blue[j])
    for plane in planes:
        for n in range(_BORDER):
            above, top = plane[_BORDER - 1 - n], plane[_BORDER + n]
            below = plane[_BORDER + height + n]
            bottom = plane[_BORDER + height - 1 - n]
            for j in range(width):
                above[j], below[j] = top[j], bottom[j]
    return planes


@inlined
def _add_blurred_row(
    plane: np.ndarray, row: int, blur: tuple[float, Taps], work: np.ndarray, out: np.ndarray
) -> None:
    weight, taps = blur
    width = len(out)
    stride = plane.shape[1]
    radius = len(taps) // 2
    down = work[radius:]
    for j in range(width):
        down[j] = symmetric_sum(taps, (plane,), (row + _BORDER - radius) * stride + j, stride)
    for j in range(radius):
        work[radius - 1 - j], down[width + j] = down[j], down[width - 1 - j]
    for j in range(width):
        out[j] += weight * symmetric_sum(taps, (work,), j, 1)


@kernel
def _blurred_rows(
    plane: np.ndarray, blurs: tuple[tuple[float, Taps], ...], width: int, step: int
) -> np.ndarray:
    """The sum of the blurs, computed only for the rows −step, 0, step, 2·step and so on."""
    rows = np.zeros(((len(plane) - 2 * _BORDER - 1) // step + 4, width), np.float32)
    work = np.empty(width + 2 * _RADIUS, np.float32)
    for n in range(len(rows)):
        for blur in blurs:
            _add_blurred_row(plane, (n - 1) * step, blur, work, rows[n])
    return rows


@inlined
def _interpolate(plane: np.ndarray, row: int, step: int, out: np.ndarray) -> None:
    """Fills `out` with a row, by cubic interpolation of the four nearest `_blurred_rows`."""
    t = row % step / step
    width = len(out)
    taps = (
        f32(-t * (t - 1) * (t - 2) / 6),
        f32((t + 1) * (t - 1) * (t - 2) / 2),
        f32(-(t + 1) * t * (t - 2) / 2),
        f32((t + 1) * t * (t - 1) / 6),
    )
    for j in range(width):
        out[j] = weighted_sum(taps, (plane,), row // step * width + j, width)


@inlined
def _lab_curve(t: float) -> float:
    root = cube_root(max(t, f32(0.008856)))
    return root if t >= f32(0.008856) else t * f32(841 / 108) + f32(4 / 29)


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, f32(low)), f32(high))


@kernel
def _to_lab(
    opponent: np.ndarray, width: int, wide: tuple[np.ndarray, ...] | None, steps: tuple[int, ...]
) -> np.ndarray:
    """Opponent planes → LAB2000HL lightness and CIELAB a*, b*. It blurs only if given `wide`."""
    height = opponent.shape[1] - 2 * _BORDER
    lab = np.empty((3, height, width), np.float32)
    rows = np.empty((3, width), np.float32)
    work = np.empty(width + 2 * _RADIUS, np.float32)
    first, second, third = rows[0], rows[1], rows[2]
    for i in range(height):
        if wide is not None:
            for channel in range(3):
                _interpolate(wide[channel], i, steps[channel], rows[channel])
            _add_blurred_row(opponent[0], i, _L0, work, first)
            _add_blurred_row(opponent[1], i, _A0, work, second)
            _add_blurred_row(opponent[2], i, _B0, work, third)
        else:
            first = opponent[0, i + _BORDER]
            second = opponent[1, i + _BORDER]
            third = opponent[2, i + _BORDER]
        lightness, a, b = lab[0, i], lab[1, i], lab[2, i]
        for j in range(width):
            fx = _lab_curve(_dot(_TO_XYZ[0], first[j], second[j], third[j]))
            fy = _lab_curve(_dot(_TO_XYZ[1], first[j], second[j], third[j]))
            fz = _lab_curve(_dot(_TO_XYZ[2], first[j], second[j], third[j]))
            lightness[j] = _clip(f32(116) * fy - f32(16), 0, 100) * _LIGHTNESS_STEPS
            a[j] = _clip(f32(500) * (fx - fy), -128, 128)
            b[j] = _clip(f32(200) * (fy - fz), -128, 128)
        for j in range(width):
            cell = np.uint32(min(lightness[j], f32(len(_LIGHTNESS) - 2)))
            below = _LIGHTNESS[cell]
            above = _LIGHTNESS[np.uint32(cell + 1)]
            lightness[j] = below + (lightness[j] - f32(cell)) * (above - below)
    return lab


@kernel
def _compress_chroma(a: np.ndarray, b: np.ndarray) -> None:
    for j in range(len(a)):
        squared = a[j] * a[j] + b[j] * b[j]
        seventh = squared * squared * squared * math.sqrt(squared)
        stretched = a[j] * (f32(1.5) - f32(0.5) * math.sqrt(seventh / (seventh + f32(25.0**7))))
        scaled = max(f32(0.045) * math.sqrt(stretched * stretched + b[j] * b[j]), f32(1e-6))
        ratio = log(f32(1) + scaled) / scaled
        a[j], b[j] = ratio * stretched, ratio * b[j]


@kernel
def _look_up(table: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for j in range(len(a)):
        row = min(int(b[j] + 128), 255)
        column = min(int(a[j] + 128), 255)
        down, across = b[j] + 128 - row, a[j] + 128 - column
        for k, out in enumerate((a, b)):
            upper = table[row, column, k] * (1 - across) + table[row, column + 1, k] * across
            lower = (
                table[row + 1, column, k] * (1 - across) + table[row + 1, column + 1, k] * across
            )
            out[j] = upper * (1 - down) + lower * down
