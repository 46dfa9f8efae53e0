"""An image as planes that show its damage, at half its size.

Fine detail varies a thousandfold between a smooth sky and heavy noise. These planes compress
that range, which spares a briefly trained network from learning to.
"""

from typing import TYPE_CHECKING

import cv2
import numpy as np

from factory.images.pixels import Pixels

from ..parts.crops import Crops
from . import twoscale_definition as definition
from .twoscale_definition import RGB_TO_OPPONENT

if TYPE_CHECKING:
    from ..data.splits import Split

CHANNELS = 16
LEAST_SIDE = 96  # of an image, for the stages that read these planes


def detail_planes(image: Pixels) -> np.ndarray:
    """(H, W, 3) uint8 → (H/2, W/2, `CHANNELS`) float32. An odd last row or column is left out."""
    rgb = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2].astype(np.float32)
    luma, blue, red = cv2.split(cv2.transform(_halved(rgb), RGB_TO_OPPONENT))
    fine, fine_contrast = _detail(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY))
    coarse, coarse_contrast = _detail(luma)
    planes: list[np.ndarray] = [
        *_phases(fine / fine_contrast),
        *_phases(_compressed(fine, definition.LUMA_KNEE)),
        coarse / coarse_contrast,
        np.log(_halved(fine_contrast)) - definition.LOG_CONTRAST_CENTRE,
        np.log(coarse_contrast) - definition.LOG_CONTRAST_CENTRE,
        _compressed(blue - _smoothed(blue), definition.CHROMA_KNEE),
        _compressed(red - _smoothed(red), definition.CHROMA_KNEE),
        luma / definition.LUMA_UNIT - definition.LUMA_CENTRE,
        blue / definition.CHROMA_UNIT,
        red / definition.CHROMA_UNIT,
    ]
    return np.asarray(cv2.merge(planes))


def planes_of_each(images: Pixels) -> np.ndarray:
    return np.stack([detail_planes(image) for image in images])


def read_planes(crops: Crops, data: "Split", index: int, rng: np.random.Generator) -> np.ndarray:
    return planes_of_each(crops.read(data, index, rng))


def _detail(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane less its local mean, and the local size of that."""
    detail = plane - _smoothed(plane)
    return detail, _smoothed(np.abs(detail)) + definition.LEAST_CONTRAST


def _smoothed(plane: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(plane, (5, 5), 0)


def _halved(planes: np.ndarray) -> np.ndarray:
    return cv2.resize(planes, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _compressed(values: np.ndarray, knee: float) -> np.ndarray:
    return 2 * values / (np.abs(values) + knee)


def _phases(plane: np.ndarray) -> list[np.ndarray]:
    """Every pixel of a full-size plane, as four of half the size."""
    return [np.ascontiguousarray(plane[row::2, column::2]) for row in (0, 1) for column in (0, 1)]
