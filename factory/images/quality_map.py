"""Where in an image a model sees damage."""

from typing import NamedTuple

import numpy as np


class QualityMap(NamedTuple):
    """One value for each square patch, on a grid that starts at the top left corner."""

    quality: np.ndarray  # (rows, columns)
    weight: np.ndarray | None  # each patch's weight in the image's score, with a mean of 1
    side: float
    stride: float
    scale: tuple[float, float] | None  # the least and greatest quality, if the model has them
