"""Cuts off uniform bars, such as those that img2dataset adds to make a picture square."""

import numpy as np

from factory.images import at_viewing_size
from factory.images.pixels import Pixels

FLAT = 2.0  # 8-bit levels; how far a bar's row may lie from its colour, on average
EDGE = 8.0  # 8-bit levels; the least jump in that deviation where the picture begins
RINGING = 16  # rows; JPEG ringing reaches up to one block from the picture into the bar
LEAST_LEFT = 32  # rows; nothing is trimmed if fewer would remain
STRIDE = 4  # every fourth column is enough


def as_scored(image: Pixels, max_side: int, trim_borders: bool) -> Pixels:
    """The image as a model scores it: scaled down to `max_side`, and optionally trimmed."""
    image = at_viewing_size(image, max_side)
    return without_borders(image) if trim_borders else image


def without_borders(image: Pixels) -> Pixels:
    """Trims bars only if both opposite edges are flat: one flat edge may be a truncated file."""
    image = _without_bars(image)
    return _without_bars(image.swapaxes(0, 1)).swapaxes(0, 1)


def _without_bars(image: Pixels) -> Pixels:
    """Trims the bars at the top and at the bottom."""
    columns = image[:, ::STRIDE]
    if max(_deviations(columns[:1])[0], _deviations(columns[-1:])[0]) > FLAT:
        return image
    top = _bar_height(_deviations(columns))
    bottom = len(image) - _bar_height(_deviations(columns[::-1]))
    return image[top:bottom] if bottom - top >= LEAST_LEFT else image


def _deviations(rows: Pixels) -> np.ndarray:
    """Each row's mean absolute difference from the mean colour of the first row."""
    values = rows.astype(np.float32)
    return np.abs(values - values[0].mean(0)).mean((1, 2))


def _bar_height(deviations: np.ndarray) -> int:
    """The top bar's height, or 0. A bar ends in a sudden step, unlike a clear sky."""
    flat_rows = int(np.argmax(deviations > FLAT))
    steps = np.diff(deviations, prepend=deviations[0])[flat_rows : flat_rows + RINGING]
    return flat_rows + int(steps.argmax()) if steps.max() > EDGE else 0
