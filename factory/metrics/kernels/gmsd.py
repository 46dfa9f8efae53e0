"""GMSD; `factory.metrics.gmsd` has the formula."""

import cv2
import numpy as np

from factory.metrics.definitions import GMSD_CONSTANT
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.resampling import block_means, even_sided

_DIFFERENCE = np.array([1.0, 0, -1])
_MEAN = np.full(3, 1 / 3)


class Gmsd:
    def __init__(self, reference: Picture) -> None:
        self._gradient = _gradient(reference)

    def __call__(self, distorted: Picture) -> float:
        x, y = self._gradient, _gradient(distorted)
        return float(((x - y) ** 2 / (x * x + y * y + GMSD_CONSTANT)).std(ddof=1, dtype=np.float64))


def _gradient(picture: Picture) -> np.ndarray:
    half = block_means(even_sided(picture.grey, cv2.BORDER_CONSTANT))
    across = cv2.sepFilter2D(half, -1, _DIFFERENCE, _MEAN, borderType=cv2.BORDER_CONSTANT)
    down = cv2.sepFilter2D(half, -1, _MEAN, _DIFFERENCE, borderType=cv2.BORDER_CONSTANT)
    return np.sqrt(across * across + down * down)
