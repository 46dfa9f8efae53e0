"""The level scale: a 0–100 quality that picks distortion parameters, in place of SSIMplus.

It follows a published logistic fit from MS-SSIM to the LIVE database's opinion scores.
"""

import numpy as np

from factory.metrics.scorer import Scorer
from factory.pixels import Pixels


def level_quality(ms_ssim: np.ndarray | float) -> np.ndarray:
    loss = 1 - np.asarray(ms_ssim, np.float64)
    return np.maximum(0, 100 - 66 * (1 - np.exp(-19.6 * loss)) - 49 * loss)


def colour_level_quality(cid_ms: np.ndarray | float) -> np.ndarray:
    """The same scale from CID_MS, fitted so that the two agree on the paper's distortions."""
    difference = np.asarray(cid_ms, np.float64)
    return np.maximum(0, 100 - 46 * (1 - np.exp(-17 * difference)) - 54 * difference)


class LevelScale:
    def __init__(self, reference: Pixels, sees_colour: bool = False) -> None:
        self._curve = colour_level_quality if sees_colour else level_quality
        self._scorer = Scorer(reference, ["cid_ms" if sees_colour else "ms_ssim"])

    def __call__(self, distorted: Pixels) -> float:
        (score,) = self._scorer.score(distorted).values()
        return float(self._curve(score))
