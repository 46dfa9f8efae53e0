"""Helpers for the metrics that compare the gradients of downsampled images."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from factory.metrics import planes
from factory.metrics.definitions import Taps
from factory.metrics.derivatives import correlate, quotient, sqrt

PREWITT = (1 / 3,) * 3
SCHARR = (3 / 16, 10 / 16, 3 / 16)


def viewing_factor(x: Tensor) -> int:
    """The downsampling factor that brings the shorter side near 256, with halves rounded up."""
    return max((min(x.shape[-2:]) + 128) // 256, 1)


def shrink(x: Tensor, factor: int) -> Tensor:
    """Downsamples by block means, with zero padding aligned as in MATLAB's 'same' convolution."""
    padded = functional.pad(x, ((factor - 1) // 2, factor // 2) * 2)
    return planes.window_mean(padded, (1 / factor,) * factor, stride=factor)


def magnitude(x: Tensor, smoothing: Taps) -> Tensor:
    """The gradient magnitude, with zero padding. `smoothing` is `PREWITT` or `SCHARR`."""
    padded = functional.pad(x, (1, 1, 1, 1))
    difference = (1.0, 0.0, -1.0)
    across = correlate(correlate(padded, smoothing, -2), difference, -1)
    down = correlate(correlate(padded, smoothing, -1), difference, -2)
    return sqrt(across * across + down * down)


def similarity(x: Tensor, y: Tensor, constant: float) -> Tensor:
    """(2xy + C) / (x² + y² + C)"""
    return 1 - dissimilarity(x, y, constant)


def dissimilarity(x: Tensor, y: Tensor, constant: float) -> Tensor:
    return (x - y) ** 2 / (x * x + y * y + constant)


def real_power(base: Tensor, exponent: float) -> Tensor:
    """The real part of base^exponent, which the authors' code takes where the base is negative."""
    power = (exponent * base.abs().log()).exp()
    return torch.where(base < 0, power * math.cos(exponent * math.pi), power)


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """The weighted mean of each plane, or the plain mean if all its weights are zero."""
    return quotient(planes.total(values * weights), planes.total(weights), planes.mean(values))
