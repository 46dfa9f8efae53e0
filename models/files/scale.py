"""From a network's raw output to a score from 0 to 100."""

from collections.abc import Callable
from typing import Any

import numpy as np

from factory.statistics.logistic import Logistic, Values

_SHOULDER = 2.0  # the scale is compressed within this many points of 0 and of 100


def to_scale(
    raw: Values, mapping: tuple[float, ...] | None, tanh: Callable[[Any], Any] = np.tanh
) -> Values:
    """Maps raw outputs to 0–100. It saturates smoothly, since clipping would create ties.

    `raw` is a NumPy array, or, with the `tanh` that suits it, a value in an ONNX graph.
    """
    if mapping is None:
        return raw
    logistic = Logistic(*map(float, mapping))
    mapped = logistic.apply(raw, lambda t: tanh(t / 2.0) / 2.0)
    inner = mapped.clip(_SHOULDER, 100 - _SHOULDER)
    beyond = mapped - inner
    return inner + beyond * _SHOULDER / (abs(beyond) + _SHOULDER)
