"""Counts the pairs in which one point is below another in every coordinate, without listing them.

It is Bentley's divide and conquer (1980), which takes N·logᵈ⁻¹ N steps at most.
"""

import numpy as np

_FEW_PAIRS = 1 << 16


def count_below(lower: np.ndarray, upper: np.ndarray) -> int:
    """Counts the pairs in which a row of `lower` is less than a row of `upper` in every column."""
    # Ranking removes ties. `upper` ranks first among equal values, so those pairs do not count.
    order = np.argsort(np.concatenate([upper, lower]).T, axis=1, kind="stable")
    ranks = np.empty(order.shape, np.int32)
    np.put_along_axis(ranks, order, np.arange(order.shape[1], dtype=np.int32), axis=1)
    return _count(ranks[:, len(upper) :], ranks[:, : len(upper)])


def _count(lower: np.ndarray, upper: np.ndarray) -> int:
    """Counts recursively. Both arrays have the shape (coordinates, points)."""
    if lower.shape[1] * upper.shape[1] <= _FEW_PAIRS:
        return int(np.count_nonzero((lower[:, :, None] < upper[:, None]).all(0)))
    if len(lower) == 1:
        return int(np.searchsorted(np.sort(lower[0]), np.sort(upper[0])).sum())
    # With correlated coordinates, most of the work is saved by dropping the points that can be in
    # no pair, and the coordinates in which every pair is already in order.
    lower = lower.compress((lower < upper.max(1, keepdims=True)).all(0), 1)
    if not lower.size:
        return 0
    upper = upper.compress((upper > lower.min(1, keepdims=True)).all(0), 1)
    if not upper.size:
        return 0
    open_ = lower.max(1) > upper.min(1)
    if not open_.any():
        return lower.shape[1] * upper.shape[1]
    if not open_.all():
        return _count(lower[open_], upper[open_])
    middle = np.median(np.concatenate([lower[0], upper[0]]))
    (lower_left, lower_right), (upper_left, upper_right) = (
        (points.compress(points[0] < middle, 1), points.compress(points[0] >= middle, 1))
        for points in (lower, upper)
    )
    across = _count(lower_left[1:], upper_right[1:])
    return _count(lower_left, upper_left) + across + _count(lower_right, upper_right)
