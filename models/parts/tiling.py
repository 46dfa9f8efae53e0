"""Brings an image to a size that a network can take."""

import math

import numpy as np

from factory.images.pixels import Pixels

TILE = 1024  # px; a network that takes whole images gets larger ones in tiles, to bound the memory


def pad_to(image: Pixels, side: int) -> Pixels:
    """Reflects a small image at its bottom and right until it holds a patch."""
    rows, columns = (max(side - length, 0) for length in image.shape[:2])
    return np.pad(image, ((0, rows), (0, columns), (0, 0)), "reflect") if rows or columns else image


def tiles(image: Pixels, most: int) -> list[Pixels]:
    """The image in equal pieces, with no side above `most`."""
    down, across = (math.ceil(length / most) for length in image.shape[:2])
    bands = np.array_split(image, down)
    return [tile for band in bands for tile in np.array_split(band, across, 1)]
