"""What VIF's torch code and its kernel share: its filters, and its model of a reference's band."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

NOISE = 0.4
WINDOWS = (17, 9, 5, 3)  # fine to coarse
FLAT = 1e-10  # a variance


class Blocks(NamedTuple):
    eigenvalues: list[float]  # of the covariance of a band's 3×3 blocks
    multipliers: np.ndarray  # of the blocks whose window fits


def fit_blocks(band: np.ndarray, window: int) -> Blocks:
    height, width = (side // 3 * 3 for side in band.shape)
    blocks, border = sliding_window_view(band[:height, :width], (3, 3)), _border(window)
    eigenvalues, vectors = np.linalg.eigh(np.cov(blocks.reshape(-1, 9).T, bias=True))
    kept = eigenvalues > max(eigenvalues[-1] * 1e-12, FLAT)  # a pseudo-inverse, if flat
    inner = blocks[::3, ::3][border:-border, border:-border]
    whitened = inner.reshape(*inner.shape[:2], 9) @ (vectors[:, kept] / np.sqrt(eigenvalues[kept]))
    return Blocks(eigenvalues[kept].tolist(), (whitened**2).sum(-1) / 9)


def covered(shape: tuple[int, ...], window: int) -> tuple[slice, ...]:
    """The part of a band that the windows of those blocks cover."""
    margin = 3 * _border(window) + 1 - window // 2
    return tuple(slice(margin, side // 3 * 3 - margin) for side in shape[-2:])


def _border(window: int) -> int:
    return -(-(window // 2) // 3)


@cache
def filters() -> tuple[np.ndarray, ...]:
    """The first low-pass, the later ones, and orientations 0 and 3."""
    from pyrtools import steerable_filters  # slow to import

    every = steerable_filters("sp5_filters")
    oriented = (every["bfilts"][:, orientation].reshape(7, 7).T for orientation in (0, 3))
    return every["lo0filt"], every["lofilt"], *oriented
