"""Three trusted metrics on one 0–100 scale, to tell which pairs of images clearly differ."""

import numpy as np

from factory.basics.errors import FactoryError
from factory.labels.rated_scores import score_database
from factory.metrics.catalogue import METRICS
from factory.rated.databases import open_database
from factory.statistics.logistic import Logistic
from factory.statistics.logistic_fit import fit_logistic

TRUSTED_METRICS = ("ms_ssim", "vif", "gmsd")
_DIRECTIONS = np.array([METRICS[name].sign for name in TRUSTED_METRICS])


def fit_mappings(scores: np.ndarray, quality: np.ndarray, anchor: str | None = None) -> np.ndarray:
    """Fits a rising logistic from each trusted metric to `quality`, or to the anchor's ratings."""
    if anchor:
        scored = score_database(open_database(anchor), TRUSTED_METRICS, {})
        if scored.unreadable:
            raise FactoryError(f"{anchor}: {scored.unreadable} of its images cannot be scored")
        scores = np.column_stack([scored.scores[name] for name in TRUSTED_METRICS])
        quality = scored.database.quality()
    return np.array(
        [fit_logistic(column, quality, increasing=True) for column in (scores * _DIRECTIONS).T]
    )


def to_quality(scores: np.ndarray, mappings: np.ndarray) -> np.ndarray:
    """Maps each trusted metric's scores to the 0–100 scale, with the curves of `fit_mappings`."""
    columns = (scores * _DIRECTIONS).T
    return np.column_stack(
        [Logistic(*mapping)(column) for mapping, column in zip(mappings, columns, strict=True)]
    )
