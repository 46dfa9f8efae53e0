"""GMSD: Xue, Zhang, Mou and Bovik 2014, gradient magnitude similarity deviation.

GMSD = std((2·gx·gy + C) / (gx² + gy² + C)) on the halved grey image. 0 means identical.
"""

from torch import Tensor, nn

from factory.metrics import gradients, planes
from factory.metrics.definitions import GMSD_CONSTANT
from factory.metrics.derivatives import sqrt


class Gmsd(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.gradient = nn.Buffer(_gradient(planes.grey(reference)))

    def forward(self, images: Tensor) -> Tensor:
        gradient = _gradient(planes.grey(images, self.dtype))
        similarity = gradients.similarity(self.gradient, gradient, GMSD_CONSTANT)
        deviations = similarity - planes.mean(similarity)[:, None, None]
        return sqrt(planes.total(deviations**2) / (gradient[0].numel() - 1))


def _gradient(x: Tensor) -> Tensor:
    return gradients.magnitude(gradients.shrink(x, 2), gradients.PREWITT)
