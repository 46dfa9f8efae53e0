"""Sensor noise, grain, and the smearing that a camera's noise reduction causes."""

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.distortions.blur import gaussian_filter
from factory.distortions.colour import CHROMA_AXES
from factory.distortions.light import from_light, to_light, to_three_channels
from factory.images.pixels import Pixels, to_pixels

_GREY = 0.18  # mid grey in linear light
_SLOPE = 1 / 298  # the linear light that one 8-bit level adds at mid grey


def _correlated(rng: np.random.Generator, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """Returns blurred noise of unit variance, since demosaicing spreads noise to neighbours."""
    field = gaussian_filter(rng.standard_normal(shape, np.float32), sigma)
    return field / field.std()


def _sensor_noise(image: Pixels, sigma: float, seed: int) -> Pixels:
    """Adds photon and read noise, and colour blotches. `sigma` is in 8-bit levels at mid grey."""
    rng = np.random.default_rng(seed)
    light = to_light(image)
    height, width = image.shape[:2]
    luma = _correlated(rng, (height, width), rng.uniform(0.35, 0.9))
    chroma = _correlated(rng, (height // 2 + 1, width // 2 + 1, 2), rng.uniform(0.4, 1.2))
    blotches = cv2.transform(chroma, rng.uniform(0.1, 0.5) * CHROMA_AXES.T)
    field = to_three_channels(luma) + cv2.resize(blotches, (width, height))
    deviation = np.sqrt((light + 0.005) * ((sigma * _SLOPE) ** 2 / (_GREY + 0.005)))
    return from_light(light + deviation * field)


def _grain(image: Pixels, sigma: float, seed: int) -> Pixels:
    field = to_three_channels(
        sigma * _correlated(np.random.default_rng(seed), image.shape[:2], 0.5)
    )
    return np.asarray(cv2.add(image, field, dtype=cv2.CV_8U))


def _smear(image: Pixels, contrast: float, seed: int) -> Pixels:
    """A guided filter: texture fainter than `contrast` levels is wiped out, and edges stay."""
    if not contrast:
        return image

    def mean(values: np.ndarray) -> np.ndarray:
        return cv2.blur(values, (7, 7), borderType=cv2.BORDER_REFLECT)

    values = image.astype(np.float32)
    grey = cv2.cvtColor(values, cv2.COLOR_RGB2GRAY)
    local = mean(values)
    variance = np.maximum(mean(grey * grey) - mean(grey) ** 2, 0)
    kept = variance / (variance + contrast**2)
    return to_pixels(
        to_three_channels(mean(kept)) * values + mean(to_three_channels(1 - kept) * local)
    )


_LIBRARIES = ("opencv", "numpy")
SENSOR_NOISE = Distortion(
    "sensor_noise", geometric(0.1, 300, 500, none=0), _sensor_noise, libraries=_LIBRARIES
)
GRAIN = Distortion("grain", geometric(0.1, 300, 500, none=0), _grain, libraries=_LIBRARIES)
SMEAR = Distortion("smear", geometric(0.5, 300, 500, none=0), _smear, libraries=_LIBRARIES)
