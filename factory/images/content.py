"""Measures a reference's content: detail, colourfulness (the paper's figure 1) and sharpness."""

import cv2
import numpy as np

from factory.images.pixels import GREY_WEIGHTS, Pixels


def spatial_information(image: Pixels) -> float:
    """The mean Sobel magnitude of the grey image (Yu and Winkler 2013)."""
    grey = np.floor(image @ np.array(GREY_WEIGHTS) + 0.5)
    across, down = (cv2.Sobel(grey, -1, *order)[1:-1, 1:-1] for order in ((1, 0), (0, 1)))
    return float(np.sqrt(across * across + down * down).mean())


def colourfulness(image: Pixels) -> float:
    """Measure M3 of Hasler and Süsstrunk 2003."""
    red, green, blue = np.moveaxis(image, -1, 0).astype(np.float64)
    rg = red - green
    yb = (red + green) / 2 - blue
    return float(np.sqrt(rg.var() + yb.var()) + 0.3 * np.hypot(rg.mean(), yb.mean()))


def sharpness(image: Pixels) -> float:
    """The 99.5th percentile of the absolute Laplacian: high if any part is in focus."""
    edges = cv2.Laplacian(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.CV_32F)
    return float(np.percentile(np.abs(edges), 99.5))


def is_blank(image: Pixels) -> bool:
    """Whether the image is all one colour, apart from faint noise and a few specks."""
    size = [max(side // 4, 1) for side in image.shape[1::-1]]
    blocks = cv2.resize(image, size, interpolation=cv2.INTER_AREA).reshape(-1, 3)
    low, high = np.percentile(blocks, (0.05, 99.95), axis=0)
    return bool((high - low).max() < 8)
