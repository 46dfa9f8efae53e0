"""The sRGB transfer function (IEC 61966-2-1). Encoded and linear values both run from 0 to 1."""

from typing import Any, TypeVar

import numpy as np

Array = TypeVar("Array", bound=Any)  # of NumPy or of torch

_ENCODED_KNEE = 0.04045
_LINEAR_KNEE = 0.0031308
_SLOPE = 12.92  # below the knee
_SCALE = 1.055
_OFFSET = 0.055
_GAMMA = 2.4


def to_linear(encoded: Array) -> Array:
    is_dark = encoded <= _ENCODED_KNEE
    # The clip keeps the gradient of the unused branch finite.
    curved = ((encoded.clip(min=_ENCODED_KNEE) + _OFFSET) / _SCALE) ** _GAMMA
    return is_dark * (encoded / _SLOPE) + ~is_dark * curved


def from_linear(linear: np.ndarray) -> np.ndarray:
    curved = _SCALE * linear ** (1 / _GAMMA) - _OFFSET
    return np.where(linear <= _LINEAR_KNEE, _SLOPE * linear, curved)


LINEAR_OF_BYTE = to_linear(np.arange(256) / 255)
