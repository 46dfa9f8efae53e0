"""Shrinks a large photograph to the size at which it would be viewed."""

import numpy as np
from PIL import Image

from factory.images.pixels import Pixels

REDUCTIONS = tuple(2**n for n in range(1, 11))  # a JPEG decoder can apply the first three itself


def reduction(long_side: int, max_side: int) -> int:
    """Returns the largest power-of-two factor that keeps the long side at least `max_side`."""
    return max((n for n in REDUCTIONS if long_side >= n * max_side), default=1)


def at_viewing_size(image: Pixels, max_side: int) -> Pixels:
    """Shrinks to `max_side` by block averaging, then bicubic resizing. 0 means no limit."""
    if not max_side or max(image.shape[:2]) <= max_side:
        return image
    reduced = Image.fromarray(image).reduce(reduction(max(image.shape[:2]), max_side))
    longest = max(reduced.size)
    width, height = (max((side * max_side + longest // 2) // longest, 1) for side in reduced.size)
    return np.array(reduced.resize((width, height), Image.Resampling.BICUBIC))
