"""Cuts off uniform bars, such as those that img2dataset adds to make a picture square."""

import numpy as np

from factory.images import at_viewing_size
from factory.images.pixels import Pixels

FLAT = 2.0  # 8-bit levels; how far a bar's row may lie from its colour, on average
EDGE = 8.0  # how much further than the row before it the picture's first row must lie
RINGING = 16  # rows; a JPEG disturbs a bar within one of its blocks from the picture
LEAST_LEFT = 32  # rows of the picture
STRIDE = 4  # every fourth column is enough


def as_scored(image: Pixels, max_side: int, trim_borders: bool) -> Pixels:
    image = at_viewing_size(image, max_side)
    return without_borders(image) if trim_borders else image


def without_borders(image: Pixels) -> Pixels:
    """Bars come in pairs. A flat area on one side alone may be damage, as in a cut-off file."""
    image = _without_bars(image)
    return _without_bars(image.swapaxes(0, 1)).swapaxes(0, 1)


def _without_bars(image: Pixels) -> Pixels:
    """At the top and at the bottom."""
    columns = image[:, ::STRIDE]
    if max(_deviations(columns[:1])[0], _deviations(columns[-1:])[0]) > FLAT:
        return image
    top = _bar_height(_deviations(columns))
    bottom = len(image) - _bar_height(_deviations(columns[::-1]))
    return image[top:bottom] if bottom - top >= LEAST_LEFT else image


def _deviations(rows: Pixels) -> np.ndarray:
    """Of each row from the colour of the first."""
    values = rows.astype(np.float32)
    return np.abs(values - values[0].mean(0)).mean((1, 2))


def _bar_height(deviations: np.ndarray) -> int:
    """A bar ends at a sudden step, unlike a clear sky or a dark room."""
    flat_rows = int(np.argmax(deviations > FLAT))
    steps = np.diff(deviations, prepend=deviations[0])[flat_rows : flat_rows + RINGING]
    return flat_rows + int(steps.argmax()) if steps.max() > EDGE else 0
