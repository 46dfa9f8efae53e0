"""Helpers for working in linear light, where optical and sensor distortions happen."""

import math

import cv2
import numpy as np

from factory.images import srgb
from factory.images.pixels import Pixels, to_pixels

_STEPS = 2**16 - 1
_ENCODED = to_pixels(255 * srgb.from_linear(np.arange(_STEPS + 1) / _STEPS))


def to_light(image: Pixels) -> np.ndarray:
    """Converts sRGB pixels to linear light in float32, where 1 is white."""
    return cv2.LUT(image, srgb.LINEAR_OF_BYTE.astype(np.float32))


def from_light(light: np.ndarray) -> Pixels:
    """Converts linear light to sRGB pixels, clipping as a sensor does."""
    return _ENCODED.take((np.clip(light, 0, 1) * np.float32(_STEPS) + 0.5).astype(np.uint16))


def offsets_from_centre(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each row's and each column's offset from the centre, in half diagonals."""
    height, width = image.shape[:2]
    down, across = (
        (np.arange(side, dtype=np.float32) - (side - 1) / 2) / (math.hypot(height, width) / 2)
        for side in (height, width)
    )
    return down[:, None], across[None]


def ramp(image: np.ndarray, angle: float) -> np.ndarray:
    """Returns an (H, W) gradient that rises from 0 to 1 in the direction `angle`."""
    down, across = offsets_from_centre(image)
    along = down * math.sin(angle) + across * math.cos(angle)
    return (along - along.min()) / max(np.ptp(along), 1e-6)


def to_three_channels(plane: np.ndarray) -> np.ndarray:
    """Repeats a plane in three channels, which NumPy multiplies far faster than it broadcasts."""
    return cv2.cvtColor(plane, cv2.COLOR_GRAY2RGB)
