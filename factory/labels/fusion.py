"""Fuses ranks into SQB, the Synthetic Quality Benchmark (equations 1 to 4 of the paper)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from factory.basics.errors import FactoryError
from factory.metrics.catalogue import METRICS
from factory.recipes.schema import Fusion
from factory.statistics.logistic import Logistic
from factory.statistics.logistic_fit import fit_logistic
from factory.statistics.ranks import average_ranks

_BLISS_K = 60.0
_BLISS_STEP = 4.0

Scores = Mapping[str, np.ndarray]  # by metric: one score per image, in the metric's own direction


class Labels(NamedTuple):
    sqb: np.ndarray
    k: float
    logistic: Logistic


def fuse(scores: Scores, settings: Fusion, known: slice, quality: np.ndarray) -> Labels:
    """Labels every image from 0 to 100. The logistic is fitted to `quality` on slice `known`."""
    if settings.rule == "bliss":
        k = _BLISS_K
        consensus = adjusted_scores(scores, settings.metrics)
    else:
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


def adjusted_scores(scores: Scores, metrics: tuple[str, ...]) -> np.ndarray:
    """BLISS (Ye et al. 2014): the first metric's scores, moved towards the consensus ranking."""
    consensus = sum(1 / (_BLISS_K + _places(_goodness(scores, name))) for name in metrics)
    base = _goodness(scores, metrics[0])
    step = _BLISS_STEP * np.ptp(base) / len(base)
    return base - step * (2 * _places(np.asarray(consensus)) - len(base) - 1) / 2


def _places(goodness: np.ndarray) -> np.ndarray:
    """Returns ranks, where 1 is best and ties are broken by position."""
    places = np.empty(len(goodness))
    places[np.argsort(-goodness, kind="stable")] = np.arange(1, len(goodness) + 1)
    return places


def _goodness(scores: Scores, metric: str) -> np.ndarray:
    if not np.isfinite(scores[metric]).all():
        raise FactoryError(f"{metric} has scores that are not finite, so they cannot be ranked")
    return scores[metric] * METRICS[metric].sign
