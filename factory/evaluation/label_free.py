"""The D, L and P tests, which need no ratings (dipIQ paper, IV-B). Higher scores are better."""

import math
from collections.abc import Iterable

import numpy as np

from factory.evaluation.dominance import count_below
from factory.statistics.correlation import spearman

CLEAR_GAP = 40.0  # the Waterloo Exploration Database's, on the 0–100 scale


def d_test(pristine: np.ndarray, distorted: np.ndarray) -> float:
    """How well the best threshold separates pristine from distorted images (equations 9 and 10)."""
    if not len(pristine) or not len(distorted):
        return math.nan
    thresholds = np.concatenate([pristine, distorted])
    at_or_below = [
        np.searchsorted(np.sort(scores), thresholds, "right") / len(scores)
        for scores in (pristine, distorted)
    ]
    return float((1 - at_or_below[0] + at_or_below[1]).max() / 2)


def l_test(ladders: Iterable[np.ndarray]) -> float:
    """The mean SRCC between scores and mildness of distortion (equation 11).

    Each ladder's scores start at its mildest level. A ladder of equal scores counts as 0.
    """
    each = [np.nan_to_num(spearman(-np.arange(len(scores)), scores)) for scores in ladders]
    return float(np.mean(each)) if each else math.nan


def count_clear_pairs(qualities: np.ndarray) -> int:
    """Counts the pairs in which one image is better by more than `CLEAR_GAP` in every column."""
    return count_below(qualities + CLEAR_GAP, qualities)


def count_wrong_pairs(qualities: np.ndarray, scores: np.ndarray) -> int:
    """Counts the clear pairs in which the better image does not get the higher score."""
    tied_or_less = np.nextafter(-scores, np.inf)
    return count_below(
        np.column_stack([-scores, qualities + CLEAR_GAP]),
        np.column_stack([tied_or_less, qualities]),
    )
