"""The paper's test of whether one method's residuals are smaller than another's (section IV-C2)."""

import math

import numpy as np
from scipy.special import fdtr

SIGNIFICANCE = 0.05


def f_test(residuals: np.ndarray, rival_residuals: np.ndarray) -> str:
    """'1' if significantly better than the rival, '0' if worse, and '-' if neither."""
    if _has_less_variance(residuals, rival_residuals):
        return "1"
    return "0" if _has_less_variance(rival_residuals, residuals) else "-"


def kurtosis(residuals: np.ndarray) -> float:
    centred = residuals - residuals.mean()
    return float(np.mean(centred**4) / np.var(centred) ** 2) if centred.any() else math.nan


def looks_gaussian(residuals: np.ndarray) -> bool:
    """Whether the residuals are roughly Gaussian, by their kurtosis, as the F-test assumes."""
    return 2 <= kurtosis(residuals) <= 4


def _has_less_variance(first: np.ndarray, second: np.ndarray) -> bool:
    if len(first) < 3 or not np.ptp(second):
        return False
    ratio = np.var(first, ddof=1) / np.var(second, ddof=1)
    return bool(fdtr(len(first) - 1, len(second) - 1, ratio) < SIGNIFICANCE)
