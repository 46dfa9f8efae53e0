"""Fits the logistic by least squares."""

from itertools import product

import numpy as np
from scipy.optimize import least_squares

from factory.statistics.logistic import Logistic

_MOST_POINTS = 20_000
_LEAST_SLOPE = 1e-3  # in standardised units; keeps the curve rising where the sigmoid is flat


def fit_logistic(x: np.ndarray, y: np.ndarray, *, increasing: bool = False) -> Logistic:
    """The least-squares fit from several starts, or a line if none of them does better.

    With `increasing`, the result rises strictly everywhere, so it never reverses an order.
    """
    if len(x) > _MOST_POINTS:
        kept = np.random.default_rng(0).choice(len(x), _MOST_POINTS, replace=False)
        x, y = x[kept], y[kept]
    x_mean = x.mean()
    x_unit = x.std() or 1.0
    y_mean = y.mean()
    y_unit = y.std() or 1.0
    u, v = (x - x_mean) / x_unit, (y - y_mean) / y_unit

    def residuals(beta: np.ndarray) -> np.ndarray:
        return Logistic(*beta)(u) - v

    least_height, least_slope = (0, _LEAST_SLOPE) if increasing else (-np.inf, -np.inf)
    fits = [np.array([0, 1, 0, max(np.mean(u * v), least_slope), 0])]
    if len(np.unique(x)) > len(Logistic._fields):
        bounds = [least_height, 0.01, -10, least_slope, -np.inf], [np.inf, 50, 10, np.inf, np.inf]
        for steepness, centre in product((1, 4), np.quantile(u, (0.1, 0.5, 0.9)).clip(-9, 9)):
            start = [2, steepness, centre, 0.1, 0]
            fits.append(least_squares(residuals, start, bounds=bounds, max_nfev=200).x)
    errors = [np.mean(residuals(fit) ** 2) for fit in fits]
    best = int(np.argmin(errors))
    height, steepness, centre, slope, offset = fits[best if errors[best] < errors[0] - 1e-9 else 0]
    slope *= y_unit / x_unit
    beta = (height * y_unit, steepness / x_unit, x_mean + centre * x_unit, slope)
    return Logistic(*map(float, (*beta, y_mean + offset * y_unit - slope * x_mean)))
