"""sRGB → LAB2000HL, through the S-CIELAB model of the eye's blur."""

import math

import numpy as np

from factory.images.pixels import Pixels
from factory.metrics import definitions
from factory.metrics.kernels import scielab
from factory.metrics.kernels.arithmetic import cube_root, dot, f32, log, single
from factory.metrics.kernels.compiler import inlined, kernel
from factory.metrics.kernels.scielab import BORDER, Blurs, blur_row, copy

_TO_XYZ = tuple(map(single, definitions.OPPONENT_TO_RELATIVE_XYZ))
# With every 50th entry, the table fits the L1 cache and still interpolates to float32 precision.
_LIGHTNESS = definitions.lightness_table()[::50].astype(np.float32)
# Each entry with its rise to the next, so that one load fetches both.
_SPANS = np.column_stack([_LIGHTNESS[:-1], np.diff(_LIGHTNESS)]).view(np.uint64).ravel()
_LIGHTNESS_STEPS = f32(len(_SPANS) / 100)


def to_lab2000hl(
    rgb: Pixels, chroma_table: np.ndarray | None, prefilter: bool, is_exact: bool
) -> np.ndarray:
    """(H, W, 3) → (3, H, W): lightness, a and b."""
    opponent = scielab.opponent_planes(rgb.reshape(len(rgb), -1))
    shape = rgb.shape[:2]
    prepare_blurs = scielab.exactly if is_exact else scielab.quickly
    lab = _to_lab(opponent, prepare_blurs(opponent, *shape) if prefilter else None, *shape)
    if chroma_table is None:
        _compress_chroma(lab[1].reshape(-1), lab[2].reshape(-1))
    else:
        _look_up(chroma_table, lab[1].reshape(-1), lab[2].reshape(-1))
    return lab


@inlined
def _lab_curve(t: float, rounds: int) -> float:
    root = cube_root(max(t, f32(0.008856)), rounds)
    return root if t >= f32(0.008856) else t * f32(841 / 108) + f32(4 / 29)


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, f32(low)), f32(high))


@kernel
def _to_lab(opponent: np.ndarray, blurs: Blurs | None, height: int, width: int) -> np.ndarray:
    """Opponent planes → LAB2000HL lightness and CIELAB a*, b*."""
    lab = np.empty((3, height, width), np.float32)
    rows = np.empty((3, width), np.float32)
    work = np.zeros((2, opponent.shape[2]), np.float32)
    cells = np.empty(width, np.int32)
    spans = np.empty(width, np.uint64)
    for i in range(height):
        if blurs is None:
            for channel in range(3):
                copy(opponent[channel, i + BORDER][BORDER:], rows[channel])
        else:
            blur_row(opponent, blurs, i, work, rows)
        if blurs is None or blurs.is_exact:
            _to_cielab(rows, lab, i, 3)
        else:
            _to_cielab(rows, lab, i, 2)
        _to_lightness(lab[0, i], cells, spans)
    return lab


@inlined
def _to_cielab(rows: np.ndarray, lab: np.ndarray, i: int, rounds: int) -> None:
    first, second, third = rows[0], rows[1], rows[2]
    lightness, a, b = lab[0, i], lab[1, i], lab[2, i]
    for j in range(len(lightness)):
        fx = _lab_curve(dot(_TO_XYZ[0], first[j], second[j], third[j]), rounds)
        fy = _lab_curve(dot(_TO_XYZ[1], first[j], second[j], third[j]), rounds)
        fz = _lab_curve(dot(_TO_XYZ[2], first[j], second[j], third[j]), rounds)
        lightness[j] = _clip(f32(116) * fy - f32(16), 0, 100) * _LIGHTNESS_STEPS
        a[j] = _clip(f32(500) * (fx - fy), -128, 128)
        b[j] = _clip(f32(200) * (fy - fz), -128, 128)


@inlined
def _to_lightness(row: np.ndarray, cells: np.ndarray, spans: np.ndarray) -> None:
    """Reads the table at these places. The look-up cannot be vectorised, so it stands alone."""
    for j in range(len(row)):
        cells[j] = np.int32(min(row[j], f32(len(_SPANS) - 1)))
    for j in range(len(row)):
        spans[j] = _SPANS[np.uint32(cells[j])]
    pairs = spans.view(np.float32)
    for j in range(len(row)):
        row[j] = pairs[2 * j] + (row[j] - f32(cells[j])) * pairs[2 * j + 1]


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
