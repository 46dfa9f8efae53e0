"""Losses over a whole batch."""

from torch import Tensor
from torch.nn import functional


def negative_plcc(predicted: Tensor, labels: Tensor) -> Tensor:
    """Minus the Pearson correlation. If all labels are equal, it and its gradient are zero."""
    x, y = (values.flatten().double() for values in (predicted, labels))
    x, y = x - x.mean(), y - y.mean()
    return (-(x * y).mean() / ((x * x).mean() * (y * y).mean() + 1e-16).sqrt()).to(predicted.dtype)


def pairwise_ranking(predicted: Tensor, labels: Tensor, softness: float) -> Tensor:
    """RankNet's loss over all pairs. Labels much closer than `softness` count almost as ties."""
    ours, wanted = ((values[:, None] - values) / softness for values in (predicted, labels))
    return functional.binary_cross_entropy_with_logits(ours, wanted.sigmoid())


def fault_loss(logits: Tensor, least: Tensor, most: Tensor, overall: Tensor) -> Tensor:
    """Holds each severity between its bounds, and their Euclidean norm to `overall` at least."""
    severities = logits.sigmoid()
    wanted = severities.detach().clamp(least, most)
    outside = functional.binary_cross_entropy_with_logits(logits, wanted)
    norm = (severities.minimum(most).square().sum(-1, keepdim=True) + 1e-8).sqrt()
    return outside + (overall - norm).relu().square().mean()
