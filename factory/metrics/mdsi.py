"""MDSI: Nafchi, Shahkolaei, Hedjam and Cheriet 2016, mean deviation similarity index.

With the reference x, the distorted y and their mean f, the local similarity is
S = 0.6·(G(x, y) + G(y, f) − G(x, f)) + 0.4·C, where G compares gradients and C chroma.
MDSI = mean(|S^¼ − mean(S^¼)|)^¼, with complex roots where S < 0. 0 means identical.
"""

import math

import torch
from torch import Tensor, nn

from factory.metrics import definitions, gradients, planes
from factory.metrics.definitions import MDSI_FUSED, MDSI_GRADIENT, MDSI_GRADIENT_WEIGHT
from factory.metrics.derivatives import sqrt
from factory.metrics.gradients import PREWITT, dissimilarity


class Mdsi(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.rgb = nn.Buffer(planes.as_floats(reference))
        self.channels = nn.Buffer(torch.stack(_channels(self.rgb)))
        self.gradient = nn.Buffer(gradients.magnitude(self.channels[0], PREWITT))

    def forward(self, images: Tensor) -> Tensor:
        # The final root magnifies rounding errors, so work from the images' exact difference.
        luma, h, m = self.channels
        d_luma, d_h, d_m = _channels(images.to(self.dtype) - self.rgb)
        x = self.gradient
        y, f = (gradients.magnitude(luma + share * d_luma, PREWITT) for share in (1, 0.5))
        gradient_loss = (
            dissimilarity(x, y, MDSI_GRADIENT)
            + dissimilarity(y, f, MDSI_FUSED)
            - dissimilarity(x, f, MDSI_FUSED)
        )
        chroma_energy = h * h + m * m + (h + d_h) ** 2 + (m + d_m) ** 2
        chroma_loss = (d_h * d_h + d_m * d_m) / (chroma_energy + definitions.MDSI_CHROMA)
        loss = MDSI_GRADIENT_WEIGHT * gradient_loss + (1 - MDSI_GRADIENT_WEIGHT) * chroma_loss
        real, imaginary = (part - planes.mean(part)[:, None, None] for part in _root_less_one(loss))
        return sqrt(sqrt(planes.mean(sqrt(real * real + imaginary * imaginary))))


def _root_less_one(loss: Tensor) -> tuple[Tensor, Tensor]:
    """(1 − loss)^¼ − 1, as its real and imaginary parts."""
    square_root = sqrt((1 - loss).abs())
    root = sqrt(square_root)
    imaginary = (loss > 1) * root * math.sqrt(0.5)
    return torch.where(loss > 1, imaginary - 1, -loss / (1 + square_root) / (1 + root)), imaginary


def _channels(images: Tensor) -> list[Tensor]:
    small = gradients.shrink(images, definitions.mdsi_factor(*images.shape[-2:]))
    return planes.mix(definitions.LHM, list(small.unbind(-3)))
