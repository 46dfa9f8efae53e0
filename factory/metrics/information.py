"""Fits a Gaussian scale mixture to each band of the reference, for IW-SSIM's weights.

This is the NumPy version, which the CPU kernel runs once for each reference.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MARGIN = 4  # a 3×3 window fits at this many more positions, each side, than an 11×11 one


class ScaleMixture(NamedTuple):
    eigenvalues: np.ndarray  # λ of the neighbourhoods' covariance K
    multipliers: np.ndarray  # s = zᵀK⁻¹z / N, aligned with the band's SSIM map


def fit(band: np.ndarray, parent: np.ndarray | None) -> ScaleMixture:
    """Fits the model to neighbourhoods z of 3×3 coefficients, plus one from any parent band."""
    height, width = band.shape[0] - 2, band.shape[1] - 2
    neighbours = list(sliding_window_view(band, (height, width)).reshape(9, height, width))
    if parent is not None:
        neighbours.append(enlarge(enlarge(parent).T).T[1 : height + 1, 1 : width + 1])
    z = np.stack(neighbours).reshape(len(neighbours), -1)
    eigenvalues, vectors = np.linalg.eigh(z @ z.T / z.shape[1])
    # A pseudo-inverse: flat and striped references make K singular.
    significant = eigenvalues > max(eigenvalues[-1] * 1e-12, 1e-15)
    multipliers = np.zeros((height, width))
    for axis in (vectors[:, significant] / np.sqrt(eigenvalues[significant])).T:  # saves memory
        multipliers += (axis @ z).reshape(height, width) ** 2 / len(z)
    return ScaleMixture(eigenvalues * significant, multipliers[MARGIN:-MARGIN, MARGIN:-MARGIN])


def enlarge(parent: np.ndarray) -> np.ndarray:
    """Doubles the rows as the authors do: resize to 4n − 3, extrapolate, keep every other row."""
    rows = len(parent)
    fine_rows = 4 * len(parent) - 3
    position = np.clip((np.arange(fine_rows) + 0.5) * rows / fine_rows - 0.5, 0, rows - 1)
    above = np.minimum(position.astype(int), rows - 2)
    share = (position - above)[:, None]
    fine = parent[above] * (1 - share) + parent[above + 1] * share
    return np.vstack([2 * fine[0] - fine[1], fine, 2 * fine[-1] - fine[-2]])[::2]
