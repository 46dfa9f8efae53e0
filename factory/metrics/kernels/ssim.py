"""SSIM; `factory.metrics.ssim` has the formula."""

from factory.metrics.kernels import moments
from factory.metrics.kernels.picture import Picture


class Ssim:
    def __init__(self, reference: Picture) -> None:
        self._plane = moments.prepare(reference.grey)

    def __call__(self, distorted: Picture) -> float:
        return moments.mean_ssim(self._plane, distorted.grey - self._plane.x, True)
