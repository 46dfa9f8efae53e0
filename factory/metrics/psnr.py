"""PSNR = 10·log₁₀(255² / MSE) over the three channels, in dB. Identical images get 100."""

from torch import Tensor, nn

from factory.metrics import planes
from factory.metrics.definitions import PSNR_LEAST_ERROR


class Psnr(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.x = nn.Buffer(planes.as_floats(reference))

    def forward(self, images: Tensor) -> Tensor:
        error = planes.mean((images - self.x) ** 2).mean(-1)
        return 10 * (255**2 / error.clamp(min=PSNR_LEAST_ERROR)).log10()
