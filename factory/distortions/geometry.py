"""Spatial distortions: lost resolution, displaced pixels and lost blocks."""

import cv2
import numpy as np

from factory.distortions.base import Distortion, geometric
from factory.images.pixels import Pixels

_BLOCK = 16


def displace(image: np.ndarray, across: float | np.ndarray, down: float | np.ndarray) -> np.ndarray:
    """Resamples an image at an offset in pixels, which is either constant or given per pixel."""
    places = np.indices(image.shape[:2], np.float32)
    rows, columns = (
        np.asarray(p + shift, np.float32) for p, shift in zip(places, (down, across), strict=True)
    )
    return cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def _down_and_up(image: Pixels, factor: float, enlarging: int) -> Pixels:
    size = image.shape[1], image.shape[0]
    small = cv2.resize(
        image, [max(round(side / factor), 1) for side in size], interpolation=cv2.INTER_AREA
    )
    return np.asarray(cv2.resize(small, size, interpolation=enlarging))


def _rescale(image: Pixels, factor: float, seed: int) -> Pixels:
    return _down_and_up(image, factor, cv2.INTER_CUBIC)


def _pixelate(image: Pixels, side: float, seed: int) -> Pixels:
    return _down_and_up(image, side, cv2.INTER_NEAREST_EXACT)


def _jitter(image: Pixels, reach: float, seed: int) -> Pixels:
    across, down = np.random.default_rng(seed).random((2, *image.shape[:2]), np.float32) * 2 - 1
    return displace(image, reach * across, reach * down)


def _lose_blocks(image: Pixels, share: float, seed: int) -> Pixels:
    """Lost blocks are patched from nearby, as a decoder conceals a transmission error."""
    rng = np.random.default_rng(seed)
    blocks = [-(-side // _BLOCK) for side in image.shape[:2]]
    lost = rng.random(blocks) < share
    offsets = (rng.integers(-_BLOCK, _BLOCK + 1, (2, *blocks)) * lost).astype(np.float32)
    across, down = offsets.repeat(_BLOCK, 1).repeat(_BLOCK, 2)[:, : len(image), : image.shape[1]]
    return displace(image, across, down)


_LIBRARIES = ("opencv", "numpy")
RESCALE = Distortion("rescale", geometric(1, 100, 1000), _rescale, libraries=_LIBRARIES)
PIXELATE = Distortion("pixelate", geometric(1, 64, 1000), _pixelate, libraries=_LIBRARIES)
JITTER = Distortion("jitter", geometric(0.02, 60, 2000, none=0), _jitter, libraries=_LIBRARIES)
BLOCK_LOSS = Distortion(
    "block_loss", geometric(0.001, 1, 1000, none=0), _lose_blocks, libraries=_LIBRARIES
)
