"""Loss of detail by filtering."""

import math

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.pixels import Pixels, to_pixels


def gaussian_filter(image: np.ndarray, sigma: float) -> np.ndarray:
    """In float32: OpenCV's 8-bit path rounds the taps, which makes the levels jump."""
    taps = cv2.getGaussianKernel(2 * math.ceil(4 * sigma) + 1, sigma, cv2.CV_32F)
    return cv2.sepFilter2D(image.astype(np.float32), -1, taps, taps, borderType=cv2.BORDER_REFLECT)


def _gaussian(image: Pixels, sigma: float, seed: int) -> Pixels:
    return to_pixels(gaussian_filter(image, sigma)) if sigma else image


BLUR = Distortion("blur", geometric(0.2, 64, 9_999, none=0), _gaussian, libraries=("opencv",))
