"""HaarPSI; `factory.metrics.haarpsi` has the formula."""

import math

import numpy as np

from factory.metrics import definitions
from factory.metrics.definitions import HAARPSI_BEST, HAARPSI_STEEPNESS, Taps
from factory.metrics.kernels.arithmetic import dissimilarity, f32, single, weighted_sum
from factory.metrics.kernels.compiler import inlined, kernel
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.reduced import BORDER

_FINE, _MIDDLE, _COARSE = (tuple(map(single, pair)) for pair in definitions.HAAR_FILTERS)
_PAIR = single((0.5, 0.5))
_ODDS = 1 / HAARPSI_BEST - 1


class Haarpsi:
    def __init__(self, reference: Picture) -> None:
        self._responses = _responses(reference.half_yiq)

    def __call__(self, distorted: Picture) -> float:
        lost = _mean_shortfall(self._responses, _responses(distorted.half_yiq))
        logit_lost = math.log1p(lost / (1 - HAARPSI_BEST)) - math.log1p(-lost / HAARPSI_BEST)
        return (1 - logit_lost / HAARPSI_STEEPNESS) ** 2


@kernel
def _responses(yiq: np.ndarray) -> np.ndarray:
    """(H, 8, W): two fine responses and the coarse one for each orientation, and then I and Q."""
    height = yiq.shape[1] - 2 * BORDER
    width = yiq.shape[2] - 2 * BORDER
    responses = np.empty((height, 8, width), np.float32)
    work = np.empty(width + 8, np.float32)
    for i in range(height):
        luma, out = yiq[0], responses[i]
        _magnitude(luma, i, _FINE[0], _FINE[1], work, out[0])
        _magnitude(luma, i, _MIDDLE[0], _MIDDLE[1], work, out[1])
        _magnitude(luma, i, _COARSE[0], _COARSE[1], work, out[2])
        _magnitude(luma, i, _FINE[1], _FINE[0], work, out[3])
        _magnitude(luma, i, _MIDDLE[1], _MIDDLE[0], work, out[4])
        _magnitude(luma, i, _COARSE[1], _COARSE[0], work, out[5])
        _magnitude(yiq[1], i, _PAIR, _PAIR, work, out[6])
        _magnitude(yiq[2], i, _PAIR, _PAIR, work, out[7])
    return responses


@inlined
def _magnitude(
    plane: np.ndarray, row: int, down: Taps, across: Taps, work: np.ndarray, out: np.ndarray
) -> None:
    stride = plane.shape[1]
    first = BORDER + 1 - len(down) // 2
    for j in range(stride):
        work[j] = weighted_sum(down, (plane,), (row + first) * stride + j, stride)
    for j in range(len(out)):
        out[j] = abs(weighted_sum(across, (work,), first + j, 1))


@kernel
def _mean_shortfall(reference: np.ndarray, distorted: np.ndarray) -> float:
    """The weighted mean of `_shortfall` over both orientations and the chroma."""
    lost = weight = unweighted = 0.0
    for i in range(len(reference)):
        x, y = reference[i], distorted[i]
        row_lost = row_weight = row_unweighted = f32(0)
        for j in range(x.shape[1]):
            first = _shortfall(x[0, j], y[0, j], x[1, j], y[1, j])
            second = _shortfall(x[3, j], y[3, j], x[4, j], y[4, j])
            colour = _shortfall(x[6, j], y[6, j], x[7, j], y[7, j])
            w_first = max(x[2, j], y[2, j])
            w_second = max(x[5, j], y[5, j])
            w_colour = (w_first + w_second) * f32(0.5)
            row_lost += first * w_first + second * w_second + colour * w_colour
            row_weight += w_colour
            row_unweighted += first + second + colour
        lost = lost + row_lost
        weight = weight + row_weight
        unweighted = unweighted + row_unweighted
    return lost / (3 * weight) if weight else unweighted / (3 * reference[:, 0].size)


@inlined
def _shortfall(x1: float, y1: float, x2: float, y2: float) -> float:
    """σ(α) − σ(α·S), for the mean similarity S of two pairs."""
    constant = f32(definitions.HAARPSI_CONSTANT)
    z = (dissimilarity(x1, y1, constant) + dissimilarity(x2, y2, constant)) * f32(
        HAARPSI_STEEPNESS / 32
    )
    # exp(16·z) − 1: a series for z, and then four doublings.
    grown = z + z * z * (f32(1 / 2) + z * (f32(1 / 6) + z * (f32(1 / 24) + z * f32(1 / 120))))
    for _ in range(4):
        grown *= grown + f32(2)
    return grown * f32(_ODDS * HAARPSI_BEST) / (f32(1 + _ODDS) + f32(_ODDS) * grown)
