"""Random errors in the samples."""

from functools import lru_cache

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.distortions.colour import CHROMA_AXES
from factory.images.pixels import Pixels, to_pixels


@lru_cache(maxsize=2)
def normal_field(seed: int, shape: tuple[int, ...]) -> np.ndarray:
    """Returns standard normal noise. It is cached, since all of a step's levels scale one draw."""
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def _add(image: Pixels, error: np.ndarray) -> Pixels:
    return np.asarray(cv2.add(image, error, dtype=cv2.CV_8U))  # rounds and clips


def _gaussian(image: Pixels, sigma: float, seed: int) -> Pixels:
    return _add(image, normal_field(seed, image.shape) * np.float32(sigma))


def _chroma(image: Pixels, sigma: float, seed: int) -> Pixels:
    axes = (sigma * CHROMA_AXES.T).astype(np.float32)
    return _add(image, cv2.transform(normal_field(seed, (*image.shape[:2], 2)), axes))


def _multiplicative(image: Pixels, sigma: float, seed: int) -> Pixels:
    return _add(image, normal_field(seed, image.shape) * np.float32(sigma) * image)


def _impulse(image: Pixels, share: float, seed: int) -> Pixels:
    """Adds salt-and-pepper noise to each channel independently."""
    draw = np.random.default_rng(seed).random(image.shape, np.float32)
    result = image.copy()
    result[draw < share / 2] = 0
    result[draw > 1 - share / 2] = 255
    return result


def _poisson(image: Pixels, gain: float, seed: int) -> Pixels:
    """Photon noise, where one photon adds `gain` to a sample."""
    return to_pixels(np.random.default_rng(seed).poisson(image / gain) * gain) if gain else image


NOISE = Distortion("noise", geometric(0.1, 1000, 14_999, none=0), _gaussian)
CHROMA_NOISE = Distortion(
    "chroma_noise",
    geometric(0.1, 1000, 2000, none=0),
    _chroma,
    libraries=("numpy", "opencv"),
    sees_colour=True,
)
MULTIPLICATIVE_NOISE = Distortion(
    "multiplicative_noise", geometric(0.001, 10, 2000, none=0), _multiplicative
)
IMPULSE_NOISE = Distortion("impulse_noise", geometric(1e-5, 1, 2000, none=0), _impulse)
POISSON_NOISE = Distortion("poisson_noise", geometric(0.002, 255, 500, none=0), _poisson)
