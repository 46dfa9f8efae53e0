"""From a network's raw output to a score from 0 to 100."""

import numpy as np

SHOULDER = 2.0


def to_scale(raw: np.ndarray, mapping: tuple[float, ...] | None) -> np.ndarray:
    """The ends bend towards 0 and 100: clipping would tie the images beyond them."""
    if mapping is None:
        return raw
    # `factory.statistics.logistic`, which needs SciPy.
    height, steepness, centre, slope, offset = mapping
    mapped = height / 2 * np.tanh(steepness / 2 * (raw - centre)) + slope * raw + offset
    inner = np.clip(mapped, SHOULDER, 100 - SHOULDER)
    return inner + SHOULDER * (mapped - inner) / (SHOULDER + np.abs(mapped - inner))
