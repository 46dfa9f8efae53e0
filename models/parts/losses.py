"""Losses over a whole batch."""

from torch import Tensor
from torch.nn import functional


def negative_plcc(predicted: Tensor, labels: Tensor) -> Tensor:
    """Zero, with a zero gradient, where the labels are all equal."""
    x, y = (values.flatten().double() for values in (predicted, labels))
    x, y = x - x.mean(), y - y.mean()
    return (-(x * y).mean() / ((x * x).mean() * (y * y).mean() + 1e-16).sqrt()).to(predicted.dtype)


def pairwise_ranking(predicted: Tensor, labels: Tensor, softness: float) -> Tensor:
    """RankNet over all pairs. Labels much nearer than `softness` ask for nearly equal scores."""
    ours, wanted = ((values[:, None] - values) / softness for values in (predicted, labels))
    return functional.binary_cross_entropy_with_logits(ours, wanted.sigmoid())
