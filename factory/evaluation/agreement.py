"""Agreement between one method's scores and people's opinions. Higher is better in both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from factory.statistics.correlation import kendall, pearson, spearman
from factory.statistics.logistic_fit import fit_logistic

RESAMPLES = 1000
Interval = tuple[float, float]


@dataclass(frozen=True)
class Agreement:
    n: int
    srcc: float
    plcc: float
    krcc: float
    rmse: float
    mapping: str  # "logistic", or "line" if no logistic did better
    predicted: np.ndarray  # the scores on the opinions' scale


def measure(scores: np.ndarray, opinions: np.ndarray) -> Agreement:
    """Computes SRCC and KRCC, and also PLCC and RMSE after fitting a logistic to the opinions."""
    srcc = spearman(scores, opinions)
    curve = fit_logistic(scores, opinions)
    predicted = curve(scores)
    return Agreement(
        n=len(scores),
        srcc=srcc,
        plcc=_signed_plcc(predicted, opinions, srcc),
        krcc=kendall(scores, opinions),
        rmse=math.sqrt(np.mean((predicted - opinions) ** 2)) if len(scores) > 2 else math.nan,
        mapping="line" if curve.is_line else "logistic",
        predicted=predicted,
    )


def bootstrap(
    scores: np.ndarray, predicted: np.ndarray, opinions: np.ndarray, contents: Sequence[str]
) -> tuple[Interval | None, Interval | None]:
    """Returns 95% confidence intervals of SRCC and PLCC.

    It resamples whole references, since the images of one reference are not independent.
    """
    _, content = np.unique(contents, return_inverse=True)
    if not content.any():
        return None, None
    rng = np.random.default_rng(0)
    groups = content.max() + 1
    results = []
    for _ in range(RESAMPLES):
        times_drawn = np.bincount(rng.integers(groups, size=groups), minlength=groups)
        drawn = np.repeat(np.arange(len(scores)), times_drawn[content])
        srcc = spearman(scores[drawn], opinions[drawn])
        results.append((srcc, _signed_plcc(predicted[drawn], opinions[drawn], srcc)))
    defined = [result for result in results if not np.isnan(result).any()]
    if not defined:
        return None, None
    srcc_ends, plcc_ends = np.percentile(defined, (2.5, 97.5), axis=0).T.tolist()
    return tuple(srcc_ends), tuple(plcc_ends)


def _signed_plcc(predicted: np.ndarray, opinions: np.ndarray, srcc: float) -> float:
    # The fit would turn a method that points the wrong way into one that agrees.
    return pearson(predicted, opinions) * (-1 if srcc < 0 else 1)
