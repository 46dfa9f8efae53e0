"""VIF_DWT; `factory.metrics.vif_dwt` has the formula."""

import math

import numpy as np

from factory.metrics.definitions import (
    VIF_DWT_APPROXIMATION_WEIGHT,
    VIF_DWT_NOISE,
    VIF_DWT_WINDOW,
    VIF_FLAT_VARIANCE,
    VIF_UNCHANGED,
    Taps,
)
from factory.metrics.kernels import moments
from factory.metrics.kernels.arithmetic import f32, log, single
from factory.metrics.kernels.compiler import kernel
from factory.metrics.kernels.moments import row_moments, workspace
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.resampling import even_sided


class VifDwt:
    def __init__(
        self,
        reference: Picture,
        window: Taps = VIF_DWT_WINDOW,
        approximation_weight: float = VIF_DWT_APPROXIMATION_WEIGHT,
    ) -> None:
        self._window = single(window)
        self._weight = approximation_weight
        self._planes = [moments.prepare(x, window) for x in _haar_maps(even_sided(reference.grey))]
        # VIF's denominator is the information that an undistorted image retains.
        self._available = [_information(p, np.zeros_like(p.x), self._window) for p in self._planes]

    def __call__(self, distorted: Picture) -> float:
        approximation, edges = map(
            self._fidelity, self._planes, _haar_maps(even_sided(distorted.grey)), self._available
        )
        return edges + self._weight * (approximation - edges)

    def _fidelity(self, plane: moments.Plane, y: np.ndarray, available: float) -> float:
        if available > 0:
            return _information(plane, y - plane.x, self._window) / available
        return float(np.abs(y - plane.x).max() < VIF_UNCHANGED)


@kernel
def _haar_maps(x: np.ndarray) -> np.ndarray:
    """The approximation and the edge map."""
    maps = np.empty((2, x.shape[0] // 2, x.shape[1] // 2), np.float32)
    for i in range(maps.shape[1]):
        upper = x[2 * i]
        lower = x[2 * i + 1]
        approximation = maps[0, i]
        edges = maps[1, i]
        for j in range(len(edges)):
            p = upper[2 * j]
            q = upper[2 * j + 1]
            r = lower[2 * j]
            s = lower[2 * j + 1]
            across = p + q - r - s
            down = p - q + r - s
            diagonal = p - q - r + s
            energy = f32(0.45) * (across * across + down * down) + f32(0.1) * diagonal * diagonal
            approximation[j] = f32(0.5) * (p + q + r + s)
            edges[j] = f32(0.5) * math.sqrt(energy)
    return maps


@kernel
def _information(plane: moments.Plane, d: np.ndarray, window: Taps) -> float:
    work = workspace(plane)
    information = 0.0
    for i in range(len(plane.variance)):
        _, var_y, cov = row_moments(plane, d, i, window, work)
        var_x = plane.variance[i]
        row_information = f32(0)
        for j in range(len(var_x)):
            carries_signal = (var_x[j] >= f32(VIF_FLAT_VARIANCE)) & (cov[j] > f32(0))
            # g²·var_x, which var_y bounds
            signal = min(cov[j] * cov[j] / max(var_x[j], f32(VIF_FLAT_VARIANCE)), var_y[j])
            signal = signal if carries_signal else f32(0)
            row_information += log(f32(1) + signal / (var_y[j] - signal + f32(VIF_DWT_NOISE)))
        information += row_information
    return information
