"""Wrong exposure and contrast: each is a curve from old sample values to new."""

from collections.abc import Callable

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.images.pixels import Pixels, to_pixels

_VALUES = np.arange(256) / 255


def _toning(
    name: str, strongest: float, curve: Callable[[np.ndarray, float, float], np.ndarray]
) -> Distortion:
    """Makes a distortion from `curve(values, amount, mean)`. Values and their mean are on 0..1."""

    def apply(image: Pixels, amount: float, seed: int) -> Pixels:
        table = to_pixels(255 * curve(_VALUES, amount, image.mean() / 255))
        return np.asarray(cv2.LUT(image, table))

    return Distortion(name, geometric(0.005, strongest, 2000, none=0), apply, sees_colour=True)


def _expose(values: np.ndarray, stops: float) -> np.ndarray:
    return values * 2 ** (stops / 2.2)  # a gain on linear light


BRIGHTEN = _toning("brighten", 10, lambda x, stops, _: _expose(x, stops))
DARKEN = _toning("darken", 14, lambda x, stops, _: _expose(x, -stops))
LOW_CONTRAST = _toning("low_contrast", 0.98, lambda x, lost, mean: mean + (x - mean) * (1 - lost))
HIGH_CONTRAST = _toning("high_contrast", 30, lambda x, gain, mean: mean + (x - mean) * (1 + gain))
