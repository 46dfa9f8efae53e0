"""Builds a graph's layers from the weights that torch's layers have saved."""

import math
from collections.abc import Mapping

import numpy as np

from .builder import Value

Weights = Mapping[str, np.ndarray]


def convolution(
    x: Value, weight: np.ndarray, bias: np.ndarray, stride: int = 1, pad: int = 0, groups: int = 1
) -> Value:
    return x.op("Conv", weight, bias, strides=[stride] * 2, pads=[pad] * 4, group=groups)


def linear(x: Value, weights: Weights, name: str) -> Value:
    return x.op("Gemm", weights[f"{name}.weight"], weights[f"{name}.bias"], transB=1)


def gelu(x: Value) -> Value:
    return x * ((x / math.sqrt(2)).op("Erf") + 1.0) * 0.5


def spatial_mean(x: Value) -> Value:
    """(N, C, H, W) → (N, C)"""
    return x.op("GlobalAveragePool").op("Flatten")
