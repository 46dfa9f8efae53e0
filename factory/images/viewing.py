"""A large photograph at the size at which it would be seen."""

import numpy as np
from PIL import Image

from factory.images.pixels import Pixels

REDUCTIONS = tuple(2**n for n in range(1, 11))  # a JPEG decoder can make the first three on its way


def reduction(long_side: int, max_side: int) -> int:
    """The greatest that leaves at least `max_side`."""
    return max((n for n in REDUCTIONS if long_side >= n * max_side), default=1)


def at_viewing_size(image: Pixels, max_side: int) -> Pixels:
    """Block means, and then a bicubic filter for the rest. A `max_side` of 0 means any size."""
    if not max_side or max(image.shape[:2]) <= max_side:
        return image
    reduced = Image.fromarray(image).reduce(reduction(max(image.shape[:2]), max_side))
    longest = max(reduced.size)
    width, height = (max((side * max_side + longest // 2) // longest, 1) for side in reduced.size)
    return np.array(reduced.resize((width, height), Image.Resampling.BICUBIC))
