"""VIF; `factory.metrics.vif` has the formula."""

import cv2
import numpy as np

from factory.metrics import steerable
from factory.metrics.kernels.arithmetic import wide_log
from factory.metrics.kernels.compiler import kernel
from factory.metrics.kernels.picture import Picture
from factory.metrics.steerable import FLAT, NOISE, WINDOWS


class Vif:
    def __init__(self, reference: Picture) -> None:
        self._grey = reference.grey
        bands = _subbands(self._grey.astype(np.float64))
        self._bands = [_Band(x, WINDOWS[n // 2]) for n, x in enumerate(bands)]
        self._available = self._received(np.zeros_like(self._grey))

    def __call__(self, distorted: Picture) -> float:
        difference = distorted.grey_minus(self._grey)
        if self._available > 0:
            return self._received(difference) / self._available
        return float(not difference.any())

    def _received(self, difference: np.ndarray) -> float:
        """The information that an image retains, given its difference from the reference."""
        return sum(band(d) for band, d in zip(self._bands, _subbands(difference), strict=True))


class _Band:
    def __init__(self, x: np.ndarray, window: int) -> None:
        self._window = window
        self._part = steerable.covered(x.shape, window)
        eigenvalues, self._multipliers = steerable.fit_blocks(x, window)
        self._eigenvalues = (*eigenvalues, *[0.0] * 9)[:9]
        self._x = np.ascontiguousarray(x[self._part])
        self._mean, square, _ = _window_means(self._x, self._x, window)
        self._variance = square - self._mean**2

    def __call__(self, difference: np.ndarray) -> float:
        means = _window_means(difference[self._part].astype(np.float64), self._x, self._window)
        return _information(means, self._mean, self._variance, self._multipliers, self._eigenvalues)


def _subbands(x: np.ndarray) -> list[np.ndarray]:
    first, low, *oriented = steerable.filters()
    x = cv2.filter2D(x, -1, first)
    bands = []
    for level in range(len(WINDOWS)):
        x = np.ascontiguousarray(cv2.filter2D(x, -1, low)[::2, ::2]) if level else x
        bands += [cv2.filter2D(x, -1, taps) for taps in oriented]
    return bands


@kernel
def _window_means(d: np.ndarray, x: np.ndarray, window: int) -> np.ndarray:
    """The window means of d, d² and d·x, at a stride of 3."""
    rows = (len(d) - window) // 3 + 1
    columns = (d.shape[1] - window) // 3 + 1
    means = np.empty((3, rows, columns))
    down = np.empty((3, d.shape[1]))
    for i in range(rows):
        down.fill(0)
        for row in range(3 * i, 3 * i + window):
            own = d[row]
            other = x[row]
            plain = down[0]
            squared = down[1]
            mixed = down[2]
            for j in range(len(own)):
                plain[j] += own[j]
                squared[j] += own[j] * own[j]
                mixed[j] += own[j] * other[j]
        for kind in range(3):
            for j in range(columns):
                total = 0.0
                for k in range(window):
                    total += down[kind, np.uint64(3 * j + k)]
                means[kind, i, j] = total / window**2
    return means


@kernel
def _information(
    means: np.ndarray,
    mean_x: np.ndarray,
    var_x: np.ndarray,
    multipliers: np.ndarray,
    eigenvalues: tuple[float, ...],
) -> float:
    total = 0.0
    for i in range(len(var_x)):
        for j in range(var_x.shape[1]):
            mean_d, variance = means[0, i, j], var_x[i, j]
            cov_xd = means[2, i, j] - mean_d * mean_x[i, j]
            cov = variance + cov_xd
            var_y = variance + 2 * cov_xd + means[1, i, j] - mean_d**2
            gain = cov / variance if variance > FLAT and cov > 0 else 0.0
            ratio = gain * gain * multipliers[i, j] / (max(var_y - gain * cov, 0.0) + NOISE)
            product = 1.0
            for eigenvalue in eigenvalues:
                product *= 1 + eigenvalue * ratio
            total += wide_log(product)
    return total
