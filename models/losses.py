"""Losses over a whole batch."""

from torch import Tensor


def negative_plcc(predicted: Tensor, labels: Tensor) -> Tensor:
    """Zero, with a zero gradient, where the labels are all equal."""
    x, y = (values.flatten().double() for values in (predicted, labels))
    x, y = x - x.mean(), y - y.mean()
    return (-(x * y).mean() / ((x * x).mean() * (y * y).mean() + 1e-16).sqrt()).to(predicted.dtype)
