"""MS-SSIM: Wang, Simoncelli and Bovik 2003, multi-scale structural similarity.

MS-SSIM = mean(l₅·cs₅)^w₅ · Π_{j<5} mean(cs_j)^w_j, over five scales of the grey image.
"""

from torch import Tensor, nn

from factory.metrics import planes
from factory.metrics.definitions import SCALE_WEIGHTS, SSIM_WINDOW


class MsSsim(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.scales = nn.ModuleList(
            planes.LocalMoments(x, SSIM_WINDOW) for x in _scales(planes.grey(reference))
        )

    def forward(self, images: Tensor) -> Tensor:
        scales = _scales(planes.grey(images, self.dtype))
        *fine, coarse = (moments(y) for moments, y in zip(self.scales, scales, strict=True))
        terms = [planes.mean(scale.contrast_structure()) for scale in fine]
        terms.append(planes.mean(coarse.luminance() * coarse.contrast_structure()))
        return planes.weighted_product(terms, SCALE_WEIGHTS)


def _scales(x: Tensor) -> list[Tensor]:
    scales = [x]
    for _ in SCALE_WEIGHTS[1:]:
        p, q, r, s = planes.quarters(scales[-1])
        scales.append((p + q + r + s) / 4)
    return scales
