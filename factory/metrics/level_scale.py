"""The level scale: a 0–100 quality that picks distortion parameters, in place of SSIMplus.

It follows a published logistic fit from MS-SSIM to the LIVE database's opinion scores.
"""

from functools import partial

import numpy as np

from factory.images.pixels import Pixels, check_same_size
from factory.metrics.scorer import usable_metrics


def level_quality(ms_ssim: np.ndarray | float) -> np.ndarray:
    loss = 1 - np.asarray(ms_ssim, np.float64)
    return np.maximum(0, 100 - 66 * (1 - np.exp(-19.6 * loss)) - 49 * loss)


def colour_level_quality(cid_ms: np.ndarray | float) -> np.ndarray:
    """The level scale from CID_MS, fitted to match `level_quality` on the paper's distortions."""
    difference = np.asarray(cid_ms, np.float64)
    return np.maximum(0, 100 - 46 * (1 - np.exp(-17 * difference)) - 54 * difference)


class LevelScale:
    """Scores distorted versions of one reference on the level scale."""

    def __init__(self, reference: Pixels, sees_colour: bool = False) -> None:
        from factory.metrics.kernels.cid_ms import CidMs  # Numba is slow to import
        from factory.metrics.kernels.ms_ssim import MsSsim
        from factory.metrics.kernels.picture import Picture

        usable_metrics(["cid_ms" if sees_colour else "ms_ssim"], reference)
        # The faster filters would change the parameters that the search picks, so they would no
        # longer match existing datasets.
        metric = partial(CidMs, is_exact=True) if sees_colour else MsSsim
        self._reference = reference
        self._curve = colour_level_quality if sees_colour else level_quality
        self._picture = Picture
        self._metric = metric(Picture(reference))

    def __call__(self, distorted: Pixels) -> float:
        check_same_size(self._reference, distorted)
        return float(self._curve(self._metric(self._picture(distorted))))
