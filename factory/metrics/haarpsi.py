"""HaarPSI: Reisenhofer, Bosse, Kutyniok and Wiegand 2018, Haar wavelet-based similarity.

HaarPSI = (logit(Σ σ(α·S)·w / Σ w) / α)² on the halved YIQ image, over two orientations and the
chroma. S compares the two finest Haar responses, and w is the greater of the coarsest.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.metrics import definitions, gradients, planes
from factory.metrics.definitions import HAARPSI_BEST, HAARPSI_STEEPNESS, Taps
from factory.metrics.derivatives import correlate


class Haarpsi(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        detail, coarse = _responses(planes.as_floats(reference))
        self.detail = nn.Buffer(detail)
        self.coarse = nn.Buffer(coarse)

    def forward(self, images: Tensor) -> Tensor:
        detail, coarse = _responses(images.to(self.dtype))
        similarity = gradients.similarity(self.detail, detail, definitions.HAARPSI_CONSTANT)
        weights = torch.maximum(self.coarse, coarse)
        weights = torch.cat([weights, weights.mean(-3, keepdim=True)], -3)
        # The sigmoid's distance from its maximum has less rounding error than the sigmoid itself.
        growth = (HAARPSI_STEEPNESS * (1 - similarity.mean(-3))).exp()
        shortfall = HAARPSI_BEST - 1 / (1 + growth * (1 / HAARPSI_BEST - 1))
        lost = gradients.weighted_mean(shortfall.flatten(-3, -2), weights.flatten(-3, -2))
        return (((HAARPSI_BEST - lost) / (1 - HAARPSI_BEST + lost)).log() / HAARPSI_STEEPNESS) ** 2


def _responses(images: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the responses that are compared, and the coarse responses that weight them.

    The first is (..., 3, 2, H, W): two scales for each orientation, and then I and Q. The second is
    (..., 2, H, W): one for each orientation.
    """
    luma, *chroma = planes.mix(definitions.YIQ, list(gradients.shrink(images, 2).unbind(-3)))
    fine, middle, coarse = (
        torch.stack([_magnitude(luma, step, box), _magnitude(luma, box, step)], -3)
        for step, box in definitions.HAAR_FILTERS
    )
    colour = _magnitude(torch.stack(chroma, -3), (0.5, 0.5), (0.5, 0.5))
    return torch.cat([torch.stack([fine, middle], -3), colour.unsqueeze(-4)], -4), coarse


def _magnitude(x: Tensor, down: Taps, across: Taps) -> Tensor:
    padded = functional.pad(x, (len(down) // 2 - 1, len(down) // 2) * 2)
    return correlate(correlate(padded, down, -2), across, -1).abs()
