"""The five-parameter logistic that maps scores to a quality scale (equation 3 of the paper).

S(x) = β₁·(½ − 1 / (1 + exp(β₂·(x − β₃)))) + β₄·x + β₅
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

Values = TypeVar("Values", bound=Any)  # a NumPy array, or a value in an ONNX graph


class Logistic(NamedTuple):
    height: float
    steepness: float
    centre: float
    slope: float
    offset: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import expit  # slow to import, and scoring does without it

        return self.apply(x, lambda t: expit(t) - 0.5)

    def apply(self, x: Values, centred_sigmoid: Callable[[Values], Values]) -> Values:
        """For any kind of array. `centred_sigmoid(t)` is sigmoid(t) − ½, which is tanh(t/2)/2."""
        step = centred_sigmoid((x - self.centre) * self.steepness)
        return step * self.height + x * self.slope + self.offset

    @property
    def is_line(self) -> bool:
        return self.height == 0
