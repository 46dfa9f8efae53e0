"""SSIM: Wang, Bovik, Sheikh and Simoncelli 2004. SSIM = mean(l·cs) on the full-size grey image."""

from torch import Tensor

from factory.metrics import planes
from factory.metrics.definitions import SSIM_WINDOW


class Ssim(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.moments = planes.LocalMoments(planes.grey(reference), SSIM_WINDOW)

    def forward(self, images: Tensor) -> Tensor:
        local = self.moments(planes.grey(images, self.dtype))
        return planes.mean(local.luminance() * local.contrast_structure())
