"""MS-GMSDc: Zhang, Sander and Bermak 2017, GMSD on multiple scales, with colour.

D = √(Σ w·GMSD²) over four scales of the luma, and MS-GMSDc = γ·D + (1 − γ)·0.01·E, where E is the
RMS error of the coarsest chroma and γ rises with D. 0 means identical.
"""

import torch
from torch import Tensor, nn

from factory.metrics import definitions, gradients, planes
from factory.metrics.definitions import GMSD_CONSTANT, MS_GMSD_MASKING, MS_GMSD_WEIGHTS
from factory.metrics.derivatives import sqrt


class MsGmsdc(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        magnitudes, chroma = _features(planes.as_floats(reference))
        for scale, magnitude in enumerate(magnitudes):
            self.register_buffer(f"gradient{scale}", magnitude)
        self.chroma = nn.Buffer(chroma)

    def forward(self, images: Tensor) -> Tensor:
        magnitudes, chroma = _features(images.to(self.dtype))
        variances = [
            weight * _variance(self.get_buffer(f"gradient{scale}"), magnitudes[scale])
            for scale, weight in enumerate(MS_GMSD_WEIGHTS)
        ]
        deviation = sqrt(sum(variances[1:], variances[0]))
        error = sqrt(planes.mean((chroma - self.chroma) ** 2).sum(-1))
        odds = definitions.MS_GMSD_ODDS * (-definitions.MS_GMSD_STEEPNESS * deviation).exp()
        gamma = 2 / (1 + odds) - 1
        return gamma * deviation + (1 - gamma) * definitions.MS_GMSD_CHROMA_WEIGHT * error


def _variance(x: Tensor, y: Tensor) -> Tensor:
    loss = (x - y) ** 2 / (x * x + y * y - MS_GMSD_MASKING * x * y + GMSD_CONSTANT)
    return planes.mean((loss - planes.mean(loss)[:, None, None]) ** 2)


def _features(images: Tensor) -> tuple[list[Tensor], Tensor]:
    """The luma's gradient at each scale, and the chroma at the last."""
    scales = [torch.stack(planes.mix(definitions.YIQ, list(images.unbind(-3))), -3)]
    for _ in MS_GMSD_WEIGHTS[1:]:
        scales.append(gradients.shrink(scales[-1], 2))
    magnitudes = [gradients.magnitude(x.select(-3, 0), gradients.PREWITT) for x in scales]
    return magnitudes, scales[-1][..., 1:, :, :]
