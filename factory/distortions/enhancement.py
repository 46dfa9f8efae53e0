"""Distortions from processing that is meant to improve a picture: sharpening and denoising."""

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.distortions.blur import gaussian_filter
from factory.distortions.noise import normal_field
from factory.images.pixels import Pixels, to_pixels


def _sharpen(image: Pixels, amount: float, seed: int) -> Pixels:
    """An unsharp mask."""
    return to_pixels(image + np.float32(amount) * (image - gaussian_filter(image, 1.5)))


def _denoise(image: Pixels, sigma: float, seed: int) -> Pixels:
    """Adds noise, then removes it with a guided filter, which also smooths away texture."""
    if not sigma:
        return image

    def mean(values: np.ndarray) -> np.ndarray:
        return cv2.blur(values, (5, 5), borderType=cv2.BORDER_REFLECT)

    noisy = image + normal_field(seed, image.shape) * np.float32(sigma)
    local = mean(noisy)
    variance = np.maximum(mean(noisy * noisy) - local * local, 0)
    kept = variance / (variance + np.float32(9 * sigma**2))
    return to_pixels(mean(kept) * noisy + mean((1 - kept) * local))


_LIBRARIES = ("opencv", "numpy")
SHARPEN = Distortion("sharpen", geometric(0.02, 100, 2000, none=0), _sharpen, libraries=_LIBRARIES)
DENOISE = Distortion("denoise", geometric(0.1, 500, 2000, none=0), _denoise, libraries=_LIBRARIES)
