"""Signed correlations. Each is NaN, without a warning, where it is undefined."""

import math

import numpy as np

from factory.statistics.ranks import average_ranks


def pearson(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if _varies(x, y) else math.nan


def spearman(x: np.ndarray, y: np.ndarray) -> float:
    return pearson(average_ranks(x), average_ranks(y))


def kendall(x: np.ndarray, y: np.ndarray) -> float:
    from scipy.stats import kendalltau  # slow to import

    return float(kendalltau(x, y).statistic) if _varies(x, y) else math.nan


def _varies(x: np.ndarray, y: np.ndarray) -> bool:
    return len(x) > 1 and bool(np.ptp(x) > 0 and np.ptp(y) > 0)
