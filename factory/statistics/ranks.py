"""Ranking with ties averaged."""

import numpy as np


def average_ranks(values: np.ndarray) -> np.ndarray:
    """Equals `scipy.stats.rankdata`, whose import alone would add a second to every job."""
    order = np.argsort(values)
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return ranks
