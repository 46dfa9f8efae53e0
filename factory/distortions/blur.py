"""Loss of detail by filtering."""

import math

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.images.pixels import Pixels, to_pixels


def gaussian_filter(image: np.ndarray, sigma: float) -> np.ndarray:
    """Blurs in float32, since OpenCV's 8-bit path rounds the taps, which makes the levels jump."""
    taps = cv2.getGaussianKernel(2 * math.ceil(4 * sigma) + 1, sigma, cv2.CV_32F)
    return cv2.sepFilter2D(image.astype(np.float32), -1, taps, taps, borderType=cv2.BORDER_REFLECT)


def _gaussian(image: Pixels, sigma: float, seed: int) -> Pixels:
    return to_pixels(gaussian_filter(image, sigma)) if sigma else image


def convolved(image: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Filters in float32 with the kernel `shape`, normalised to a sum of 1."""
    taps = (shape / shape.sum()).astype(np.float32)
    values = image.astype(np.float32, copy=False)
    return cv2.filter2D(values, -1, taps, borderType=cv2.BORDER_REFLECT)


def _offsets(reach: float) -> np.ndarray:
    radius = math.ceil(reach + 1)
    return np.indices((2 * radius + 1,) * 2) - radius


def disc(radius: float) -> np.ndarray:
    """Returns a disc-shaped kernel. Its soft edge lets the radius vary smoothly."""
    return np.clip(radius + 0.5 - np.hypot(*_offsets(radius)), 0, 1)


def _lens(image: Pixels, radius: float, seed: int) -> Pixels:
    return to_pixels(convolved(image, disc(radius)))


def _motion(image: Pixels, length: float, seed: int) -> Pixels:
    """Blurs along a straight line at a random angle."""
    angle = np.random.default_rng(seed).uniform(0, math.pi)
    (down, across) = _offsets(length / 2)
    along = np.abs(across * math.cos(angle) + down * math.sin(angle))
    aside = np.abs(down * math.cos(angle) - across * math.sin(angle))
    distance = np.hypot(np.maximum(along - length / 2, 0), aside)
    return to_pixels(convolved(image, np.maximum(1 - distance, 0)))


BLUR = Distortion("blur", geometric(0.2, 64, 9_999, none=0), _gaussian, libraries=("opencv",))
LENS_BLUR = Distortion("lens_blur", geometric(0.5, 48, 2000), _lens, libraries=("opencv",))
MOTION_BLUR = Distortion(
    "motion_blur", geometric(0.05, 128, 2000, none=0), _motion, libraries=("opencv", "numpy")
)
