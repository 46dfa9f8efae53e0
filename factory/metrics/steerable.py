"""The steerable filters and the reference model that VIF's torch code and CPU kernel share."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

NOISE = 0.4
WINDOWS = (17, 9, 5, 3)  # fine to coarse
FLAT = 1e-10  # a variance below this counts as zero

# The steerable pyramid's filters `sp5`, by Karasaridis and Simoncelli, "A Filter Design Technique
# for Steerable Pyramid Image Transforms" (1996). The numbers are those that their laboratory
# publishes in pyrtools, under the MIT licence. A test compares them with that package.
_FIRST_LOW_PASS_CORNER = [
    [0.00341614, -0.01551246, -0.03848215],
    [-0.01551246, 0.05586982, 0.15925570],
    [-0.03848215, 0.15925570, 0.40304148],
]
_LOW_PASS_CORNER = [
    [0.00170808, -0.00489834, -0.00775624, -0.01888864, -0.01924108],
    [-0.00489834, -0.01046562, -0.01322234, 0.00821200, 0.02005976],
    [-0.00775624, -0.01322234, 0.02793492, 0.06554076, 0.07962786],
    [-0.01888864, 0.00821200, 0.06554076, 0.12852666, 0.16339236],
    [-0.01924108, 0.02005976, 0.07962786, 0.16339236, 0.20193080],
]
_BAND_PASS_CORNER = [
    [0.00277643, -0.00986904, -0.01021852, 0.0],
    [0.00496194, -0.00893064, -0.03075356, 0.0],
    [0.01026699, 0.01189859, -0.08226445, 0.0],
    [0.01455399, 0.02755155, -0.11732297, 0.0],
]


class Blocks(NamedTuple):
    eigenvalues: list[float]  # of the covariance of a band's 3×3 blocks
    multipliers: np.ndarray  # of the blocks whose window fits


def fit_blocks(band: np.ndarray, window: int) -> Blocks:
    """Fits a Gaussian scale mixture to the 3×3 blocks of one band of the reference."""
    height, width = (side // 3 * 3 for side in band.shape)
    blocks = sliding_window_view(band[:height, :width], (3, 3))
    border = _border(window)
    eigenvalues, vectors = np.linalg.eigh(np.cov(blocks.reshape(-1, 9).T, bias=True))
    kept = eigenvalues > max(eigenvalues[-1] * 1e-12, FLAT)  # a flat band needs a pseudo-inverse
    inner = blocks[::3, ::3][border:-border, border:-border]
    whitened = inner.reshape(*inner.shape[:2], 9) @ (vectors[:, kept] / np.sqrt(eigenvalues[kept]))
    return Blocks(eigenvalues[kept].tolist(), (whitened**2).sum(-1) / 9)


def covered(shape: tuple[int, ...], window: int) -> tuple[slice, ...]:
    """The part of a band that is covered by the windows around the blocks of `fit_blocks`."""
    margin = 3 * _border(window) + 1 - window // 2
    return tuple(slice(margin, side // 3 * 3 - margin) for side in shape[-2:])


def _border(window: int) -> int:
    return -(-(window // 2) // 3)


@cache
def filters() -> tuple[np.ndarray, ...]:
    """The first low-pass filter, the later levels' low-pass, and orientations 0 and 3 of six."""
    band_pass = _mirrored(_BAND_PASS_CORNER, right_sign=-1)
    return _mirrored(_FIRST_LOW_PASS_CORNER), _mirrored(_LOW_PASS_CORNER), band_pass, -band_pass.T


def _mirrored(corner: list[list[float]], right_sign: int = 1) -> np.ndarray:
    """A whole filter from its top left corner, which includes the middle row and column."""
    left = np.array([*corner, *corner[-2::-1]])
    return np.hstack([left, right_sign * left[:, -2::-1]])
