"""MS-SSIM; `factory.metrics.ms_ssim` has the formula."""

import numpy as np

from factory.metrics.definitions import SCALE_WEIGHTS
from factory.metrics.kernels import moments
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.resampling import block_means, even_sided


class MsSsim:
    def __init__(self, reference: Picture) -> None:
        self._grey = reference.grey
        self._planes = [moments.prepare(x) for x in _scales(reference.grey)]

    def __call__(self, distorted: Picture) -> float:
        terms = [
            moments.mean_ssim(plane, d, plane is self._planes[-1])
            for plane, d in zip(
                self._planes, _scales(distorted.grey_minus(self._grey)), strict=True
            )
        ]
        return moments.weighted_product(terms, SCALE_WEIGHTS)


def _scales(x: np.ndarray) -> list[np.ndarray]:
    scales = [x]
    for _ in SCALE_WEIGHTS[1:]:
        scales.append(block_means(even_sided(scales[-1])))
    return scales
