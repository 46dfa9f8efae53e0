"""The S-CIELAB model of the eye's blur: a narrow filter and wide ones for each opponent channel.

`exactly` applies them as they are defined. `quickly` takes shortcuts with the wide ones.
"""

from typing import NamedTuple

import numpy as np

from factory.images.srgb import LINEAR_OF_BYTE
from factory.metrics import definitions
from factory.metrics.definitions import SCIELAB_FILTERS, SCIELAB_RADIUS, Taps
from factory.metrics.kernels.arithmetic import (
    dot,
    f32,
    single,
    symmetric_sum,
    weighted_sum,
    whole_vectors,
)
from factory.metrics.kernels.compiler import inlined, kernel

Blur = tuple[float, Taps]  # a weight and a separable filter

_LINEAR = LINEAR_OF_BYTE.astype(np.float32)
_TO_OPPONENT = tuple(map(single, definitions.LINEAR_TO_OPPONENT))
# The wide filters reach six blocks of 3×3 pixels, and the interpolation two more.
BORDER = 3 * (6 + 2) + 1
# Cubic interpolation from four samples, at 0, 1/3 and 2/3 of the way from the second to the third.
_THIRDS = tuple(
    single(tap / 81 for tap in taps) for taps in ((0, 81, 0, 0), (-5, 60, 30, -4), (-4, 30, 60, -5))
)


def _trimmed(weight: float, taps: Taps) -> Blur:
    return f32(weight), single(tap for tap in taps if tap > 1e-7)


def _shortened(weight: float, taps: Taps) -> Blur:
    kept = np.array([tap for tap in taps if tap > 1e-4])
    return f32(weight), single(kept * sum(taps) / kept.sum())


def _for_blocks(weight: float, taps: Taps) -> Blur:
    """A third as many taps, for the blocks' sums.

    They are fitted by least squares, so that summing, filtering and interpolating together blur an
    edge as `taps` would. An edge's response is the running sum of an impulse's.
    """
    cubic = np.array(_THIRDS)[:, ::-1].T.ravel()[1:]
    own_blur = np.convolve(cubic, np.ones(3)) / 3
    responses = [np.convolve(own_blur, impulse) for impulse in np.eye(len(taps) - 2)[::3]]
    coarse = np.linalg.lstsq(np.cumsum(responses, 1).T, np.cumsum(np.pad(taps, 5)))[0]
    return f32(weight), single(coarse * sum(taps) / (3 * coarse.sum()))


_NARROW = tuple(_trimmed(*channel[0]) for channel in SCIELAB_FILTERS)
_WIDE = tuple(tuple(_trimmed(*blur) for blur in channel[1:]) for channel in SCIELAB_FILTERS)
_SHORT = tuple(_shortened(*channel[0]) for channel in SCIELAB_FILTERS)
_COARSE = tuple((_for_blocks(*channel[1]),) for channel in SCIELAB_FILTERS)
# The first channel's widest filter is flat to within 1%, so running sums can stand in for it.
_BOX_WEIGHT = f32(SCIELAB_FILTERS[0][2][0] * np.mean(SCIELAB_FILTERS[0][2][1]) ** 2)
_THREE = single((1,) * 3)
_FOUR = single((1,) * 4)


class Blurs(NamedTuple):
    """What `blur_row` needs besides the planes."""

    narrow: tuple[Blur, ...]  # for each channel
    wide: tuple[np.ndarray, ...]  # the wide filters' output, for every row or for every third
    column_sums: np.ndarray  # of the box, for the last row
    is_exact: bool  # `wide` then has every row, and includes the box


def exactly(planes: np.ndarray, height: int, width: int) -> Blurs:
    wide = (
        _blurred(*channel, BORDER, height, width) for channel in zip(planes, _WIDE, strict=True)
    )
    return Blurs(_NARROW, tuple(wide), np.empty(0, np.float32), is_exact=True)


def quickly(planes: np.ndarray, height: int, width: int) -> Blurs:
    """The wide filters' output is so smooth that it is computed from blocks, and interpolated."""
    shape = [(side - 1) // 3 + 4 for side in (height, width)]
    wide = (
        _widened(_blurred(_block_sums(plane), blurs, BORDER // 3 - 1, *shape))
        for plane, blurs in zip(planes, _COARSE, strict=True)
    )
    column_sums = planes[0, BORDER - SCIELAB_RADIUS - 1 : BORDER + SCIELAB_RADIUS].sum(0)
    return Blurs(_SHORT, tuple(wide), column_sums, is_exact=False)


@kernel
def opponent_planes(rgb: np.ndarray) -> np.ndarray:
    """(H, 3·W) → three planes, mirrored for `BORDER` pixels on each side, and then some slack."""
    height, width = rgb.shape[0], rgb.shape[1] // 3
    # Each row takes an odd number of cache lines, or a filter's rows would evict each other.
    least = width + 2 * BORDER + 8  # `whole_vectors` reads a little further
    stride = 16 * ((least + 15) // 16 | 1)
    planes = np.empty((3, height + 2 * BORDER, stride), np.float32)
    linear = np.zeros((3, stride), np.float32)
    red, green, blue = linear[0], linear[1], linear[2]
    for i in range(height):
        source = rgb[i]
        for j in range(width):
            red[j + BORDER] = _LINEAR[source[3 * j]]
            green[j + BORDER] = _LINEAR[source[3 * j + 1]]
            blue[j + BORDER] = _LINEAR[source[3 * j + 2]]
        for row in linear:
            last = row[width:]
            for n in range(BORDER):
                row[BORDER - 1 - n] = row[BORDER + n]
                last[BORDER + n] = last[BORDER - 1 - n]
        for channel in range(3):
            weights = _TO_OPPONENT[channel]
            out = planes[channel, i + BORDER]
            for j in range(stride):
                out[j] = dot(weights, red[j], green[j], blue[j])
    for plane in planes:
        for n in range(BORDER):
            copy(plane[BORDER + n], plane[BORDER - 1 - n])
            copy(plane[BORDER + height - 1 - n], plane[BORDER + height + n])
    return planes


@inlined
def copy(source: np.ndarray, out: np.ndarray) -> None:
    """Numba's assignment to a slice is not vectorised."""
    for j in range(len(out)):
        out[j] = source[j]


@inlined
def blur_row(planes: np.ndarray, blurs: Blurs, row: int, work: np.ndarray, out: np.ndarray) -> None:
    """Fills `out` with a row of each channel. The rows must be taken in order."""
    for channel in range(3):
        if blurs.is_exact:
            copy(blurs.wide[channel][row], out[channel])
        else:
            _interpolate(blurs.wide[channel], row, out[channel])
    if not blurs.is_exact:
        _add_box(planes[0], row + BORDER, blurs.column_sums, work, out[0])
    _add_blurred_row(planes[0], row + BORDER, BORDER, blurs.narrow[0], work[0], out[0])
    _add_blurred_row(planes[1], row + BORDER, BORDER, blurs.narrow[1], work[0], out[1])
    _add_blurred_row(planes[2], row + BORDER, BORDER, blurs.narrow[2], work[0], out[2])


@inlined
def _interpolate(rows: np.ndarray, row: int, out: np.ndarray) -> None:
    """`rows` holds the rows −3, 0, 3, 6 and so on."""
    taps = _THIRDS[row % 3]
    stride = rows.shape[1]
    for j in range(len(out)):
        out[j] = weighted_sum(taps, (rows,), row // 3 * stride + j, stride)


@inlined
def _add_box(
    plane: np.ndarray, row: int, sums: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Adds the flat filter of 39×39 pixels, after moving its columns' sums down to this row.

    Across the row, 39 columns are four groups of nine and one of three, and neighbours share those.
    """
    entering = plane[row + SCIELAB_RADIUS]
    leaving = plane[row - SCIELAB_RADIUS - 1]
    for j in range(len(sums)):
        sums[j] += entering[j] - leaving[j]
    threes, nines = work[0], work[1]
    for j in range(whole_vectors(len(out) + 36)):
        threes[j] = symmetric_sum(_THREE, (sums,), j + BORDER - SCIELAB_RADIUS, 1)
    for j in range(whole_vectors(len(out) + 27)):
        nines[j] = symmetric_sum(_THREE, (threes,), j, 3)
    for j in range(len(out)):
        out[j] += _BOX_WEIGHT * (symmetric_sum(_FOUR, (nines,), j, 9) + threes[j + 36])


@inlined
def _add_blurred_row(
    plane: np.ndarray, row: int, column: int, blur: Blur, work: np.ndarray, out: np.ndarray
) -> None:
    """Adds to `out` the blurred samples of `plane` that start at that row and column."""
    weight, taps = blur
    stride = plane.shape[1]
    radius = len(taps) // 2
    corner = (row - radius) * stride + column - radius
    for j in range(whole_vectors(len(out) + 2 * radius)):
        work[j] = symmetric_sum(taps, (plane,), corner + j, stride)
    for j in range(len(out)):
        out[j] += weight * symmetric_sum(taps, (work,), j, 1)


@kernel
def _blurred(
    plane: np.ndarray, blurs: tuple[Blur, ...], border: int, height: int, width: int
) -> np.ndarray:
    rows = np.zeros((height, width), np.float32)
    work = np.empty(plane.shape[1], np.float32)
    for i in range(height):
        for blur in blurs:
            _add_blurred_row(plane, i + border, border, blur, work, rows[i])
    return rows


@kernel
def _block_sums(plane: np.ndarray) -> np.ndarray:
    stride = plane.shape[1]
    sums = np.zeros((len(plane) // 3, stride // 3 + 8), np.float32)
    down = np.empty(stride, np.float32)
    for i in range(len(sums)):
        for j in range(stride):
            down[j] = symmetric_sum(_THREE, (plane,), 3 * i * stride + j, stride)
        out = sums[i]
        for j in range(stride // 3):
            out[j] = down[3 * j] + down[3 * j + 1] + down[3 * j + 2]
    return sums


@kernel
def _widened(rows: np.ndarray) -> np.ndarray:
    """Interpolates two samples after each, from the second column to the third last."""
    count = rows.shape[1] - 3
    wider = np.empty((len(rows), 3 * count), np.float32)
    for i in range(len(rows)):
        row, out = rows[i], wider[i]
        for j in range(count):
            out[3 * j] = row[j + 1]
            out[3 * j + 1] = weighted_sum(_THIRDS[1], (row,), j, 1)
            out[3 * j + 2] = weighted_sum(_THIRDS[2], (row,), j, 1)
    return wider
