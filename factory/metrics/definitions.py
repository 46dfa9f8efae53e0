"""The numbers that define the metrics, shared by the torch code and the CPU kernels."""

import math
from functools import cache

import numpy as np

Taps = tuple[float, ...]


def gaussian(size: int, sigma: float) -> Taps:
    """One axis of a separable Gaussian window that sums to 1."""
    taps = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
    return tuple((taps / taps.sum()).tolist())


SSIM_WINDOW = gaussian(11, 1.5)
SSIM_C1 = (0.01 * 255) ** 2
SSIM_C2 = (0.03 * 255) ** 2
SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # fine to coarse; they sum to 1.0001
SCALE_EXPONENTS = tuple(weight / sum(SCALE_WEIGHTS) for weight in SCALE_WEIGHTS)

PSNR_LEAST_ERROR = 255**2 / 1e10  # 100 dB
GMSD_CONSTANT = 170.0

IW_PYRAMID_FILTER = tuple(math.sqrt(2) * tap / 16 for tap in (1, 4, 6, 4, 1))
IW_WINDOW = (1 / 3,) * 3
IW_NOISE = 0.4

DSS_WINDOW = gaussian(3, 1.5)
DSS_DC_CONSTANT = 1000.0
DSS_AC_CONSTANT = 300.0
DCT_BASIS = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) / 2
DCT_BASIS[0] /= math.sqrt(2)


def _dss_subbands() -> dict[tuple[int, int], float]:
    weights = {
        (m, n): math.exp(-((m + 0.5) ** 2 + (n + 0.5) ** 2) / (2 * 1.55**2))
        for m, n in np.ndindex(8, 8)
    }
    kept = {band: weight for band, weight in weights.items() if weight >= 0.01}
    return {band: weight / sum(kept.values()) for band, weight in kept.items()}


DSS_SUBBANDS = _dss_subbands()  # (vertical, horizontal frequency) → weight; DC comes first


def dss_worst_count(blocks: int) -> int:
    """How many of the worst blocks DSS pools: 5%, with halves rounded up as in MATLAB."""
    return (blocks + 10) // 20


VIF_DWT_WINDOW = gaussian(9, 1.5)
VIF_DWT_APPROXIMATION_WEIGHT = 0.85
VIF_DWT_NOISE = 5.0
VIF_FLAT_VARIANCE = 1e-10
# A flat reference has no information to lose. An image within this distance of it scores 1, and any
# other scores 0.
VIF_UNCHANGED = 1e-3

_XYZ_TO_LINEAR = np.array(
    [(3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.057)]
)
_XYZ_TO_OPPONENT = np.array(
    [
        (0.2787336, 0.7218031, -0.1065520),
        (-0.4487736, 0.2898056, 0.0771569),
        (0.0859513, -0.5899859, 0.5011089),
    ]
)
_WHITE = np.array([0.950456, 1, 1.088754])
LINEAR_TO_OPPONENT = _XYZ_TO_OPPONENT @ np.linalg.inv(_XYZ_TO_LINEAR)
OPPONENT_TO_RELATIVE_XYZ = np.linalg.inv(_XYZ_TO_OPPONENT) / _WHITE[:, None]


def _scielab_filter(spread: float) -> Taps:
    """39 taps at 40 samples a degree, built at six times that resolution."""
    fine = np.exp(-4 * math.log(2) * np.arange(-119, 120) ** 2 / (240 * spread - 1) ** 2)
    triangle = 1 - np.abs(np.arange(-5, 6)) / 6
    taps = np.convolve(fine / fine.sum(), triangle, "same")[5::6]
    # The narrow filters end in taps too small to change a float64 sum.
    return tuple(taps[taps > 1e-18].tolist())


# For each opponent channel, the (weight, separable filter) pairs whose sum is the eye's blur.
SCIELAB_FILTERS = tuple(
    tuple((weight, _scielab_filter(spread)) for spread, weight in channel)
    for channel in (
        ((0.05, 1.00327), (0.225, 0.114416), (7.0, -0.117686)),
        ((0.0685, 0.616725), (0.826, 0.383275)),
        ((0.0920, 0.567885), (0.6451, 0.432115)),
    )
)
SCIELAB_RADIUS = 19

_HALF = (0.85269867900889, 0.37740285561283, -0.11062440441844, -0.02384946501956, 0.03782845550726)
CID_HALVING_FILTER = tuple(tap / (2 * sum(_HALF) - _HALF[0]) for tap in (*_HALF[:0:-1], *_HALF))
CID_LIGHTNESS = 0.002
CID_CHROMA = 0.002
CID_HUE = 0.008
CID_STRUCTURE = 0.1
LIGHTNESS_STEP = 0.001


@cache
def lightness_table() -> np.ndarray:
    """LAB2000HL lightness at L* = 0, 0.001 … 100: the integral of CIEDE2000's weighting."""
    squared = (np.linspace(0, 100, round(100 / LIGHTNESS_STEP) + 1) - 50) ** 2
    slope = 1 / (1 + 0.015 * squared / np.sqrt(20 + squared))
    return np.concatenate([[0], np.cumsum(slope[1:] + slope[:-1]) * LIGHTNESS_STEP / 2])


YIQ = np.array([(0.299, 0.587, 0.114), (0.5959, -0.2746, -0.3213), (0.2115, -0.5227, 0.3112)])

HAARPSI_CONSTANT = 30.0
HAARPSI_STEEPNESS = 4.2
# For sides of 2, 4 and 8: a Haar filter is the first along one axis and the second along the other.
HAAR_FILTERS = tuple(
    ((1.0,) * (side // 2) + (-1.0,) * (side // 2), (1 / side,) * side) for side in (2, 4, 8)
)
HAARPSI_BEST = 1 / (1 + math.exp(-HAARPSI_STEEPNESS))  # the sigmoid of a similarity of 1

LHM = np.array([(0.2989, 0.587, 0.114), (0.3, 0.04, -0.35), (0.34, -0.6, 0.17)])
MDSI_GRADIENT = 140.0
MDSI_FUSED = 55.0
MDSI_CHROMA = 550.0
MDSI_GRADIENT_WEIGHT = 0.6


def mdsi_factor(height: int, width: int) -> int:
    """The downsampling factor that brings the shorter side near 256. It rounds as piq does."""
    return max(round(min(height, width) / 256), 1)


MS_GMSD_WEIGHTS = (0.096, 0.596, 0.289, 0.019)  # fine to coarse
MS_GMSD_MASKING = 0.5
MS_GMSD_CHROMA_WEIGHT = 0.01
MS_GMSD_ODDS = 0.32
MS_GMSD_STEEPNESS = 15.0
