"""Random errors in the samples."""

from functools import lru_cache

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.pixels import Pixels


@lru_cache(maxsize=2)
def normal_field(seed: int, shape: tuple[int, ...]) -> np.ndarray:
    """Cached, since every level of one step scales the same draw."""
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def _add(image: Pixels, error: np.ndarray) -> Pixels:
    return np.asarray(cv2.add(image, error, dtype=cv2.CV_8U))  # rounds and clips


def _gaussian(image: Pixels, sigma: float, seed: int) -> Pixels:
    return _add(image, normal_field(seed, image.shape) * np.float32(sigma))


NOISE = Distortion("noise", geometric(0.1, 1000, 14_999, none=0), _gaussian)
