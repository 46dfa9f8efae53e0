"""A plugin for tiles of a picture that never arrived, and show as flat squares."""

import numpy as np

import iqa_factory as iqa


def dropped_out(image: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """`share` is how much of the picture is missing."""
    result = image.copy()
    height, width = image.shape[:2]
    side = int(rng.integers(16, 65))
    for _ in range(max(round(share * height * width / side**2), 1)):
        top, left = rng.integers(height), rng.integers(width)
        tile = result[top : top + side, left : left + side]
        tile[:] = np.clip(tile.mean((0, 1)) + rng.normal(0, 50), 0, 255)
    return result


iqa.register_distortion("dropout", dropped_out, np.geomspace(0.01, 0.3, 10))
