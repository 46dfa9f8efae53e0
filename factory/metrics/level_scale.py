"""The level scale: a 0–100 quality that picks distortion parameters, in place of SSIMplus.

It follows a published logistic fit from MS-SSIM to the LIVE database's opinion scores.
"""

import numpy as np

from factory.metrics.scorer import Scorer
from factory.pixels import Pixels


def level_quality(ms_ssim: np.ndarray | float) -> np.ndarray:
    loss = 1 - np.asarray(ms_ssim, np.float64)
    return np.maximum(0, 100 - 66 * (1 - np.exp(-19.6 * loss)) - 49 * loss)


class LevelScale:
    def __init__(self, reference: Pixels) -> None:
        self._scorer = Scorer(reference, ["ms_ssim"])

    def __call__(self, distorted: Pixels) -> float:
        return float(level_quality(self._scorer.score(distorted)["ms_ssim"]))
