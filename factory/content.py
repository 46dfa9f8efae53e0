"""The two numbers by which the paper describes a reference's content (its figure 1)."""

import cv2
import numpy as np

from factory.metrics.definitions import GREY_WEIGHTS
from factory.pixels import Pixels


def spatial_information(image: Pixels) -> float:
    """The mean Sobel magnitude of the grey image (Yu and Winkler 2013)."""
    grey = np.floor(image @ np.array(GREY_WEIGHTS) + 0.5)
    across, down = (cv2.Sobel(grey, -1, *order)[1:-1, 1:-1] for order in ((1, 0), (0, 1)))
    return float(np.sqrt(across * across + down * down).mean())


def colourfulness(image: Pixels) -> float:
    """Measure M3 of Hasler and Süsstrunk 2003."""
    red, green, blue = np.moveaxis(image, -1, 0).astype(np.float64)
    rg, yb = red - green, (red + green) / 2 - blue
    return float(np.sqrt(rg.var() + yb.var()) + 0.3 * np.hypot(rg.mean(), yb.mean()))
