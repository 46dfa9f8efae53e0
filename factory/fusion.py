"""Ranks → SQB, the Synthetic Quality Benchmark (equations 1 to 4 of the paper)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from factory.errors import FactoryError
from factory.logistic import Logistic, fit_logistic
from factory.metrics.catalogue import METRICS
from factory.ranks import average_ranks
from factory.recipes.schema import Fusion

Scores = Mapping[str, np.ndarray]  # metric → one score an image, in the metric's own direction


class Labels(NamedTuple):
    sqb: np.ndarray
    k: float
    logistic: Logistic


def fuse(scores: Scores, settings: Fusion, known: slice, quality: np.ndarray) -> Labels:
    """Labels every image. The images in `known` have `quality`, which fixes the scale's shape."""
    k = settings.k * len(scores[settings.metrics[0]])
    consensus = reciprocal_rank_fusion(scores, settings.metrics, k)
    consensus /= consensus.max()
    logistic = fit_logistic(consensus[known], quality, increasing=True)
    mapped = logistic(consensus)
    low, high = mapped.min(), mapped.max()
    if low == high:  # no image ranks above another
        return Labels(np.full(len(mapped), 50.0), k, logistic)
    return Labels((mapped - low) / (high - low) * 100, k, logistic)


def reciprocal_rank_fusion(scores: Scores, metrics: tuple[str, ...], k: float) -> np.ndarray:
    """Σ 1 / (k + rank). Rank 1 is best, and ties share their average rank."""
    total = np.zeros(len(scores[metrics[0]]))
    for name in metrics:
        total += 1 / (k + average_ranks(-_goodness(scores, name)))
    return total


def _goodness(scores: Scores, metric: str) -> np.ndarray:
    if not np.isfinite(scores[metric]).all():
        raise FactoryError(f"{metric} has scores that are not finite, so they cannot be ranked")
    return scores[metric] if METRICS[metric].higher_is_better else -scores[metric]
