"""DSS: Balanov, Schwartz, Moshe and Peleg 2015, DCT subbands similarity.

A subband is one coefficient of the 8×8 DCT across all blocks. Its score is the mean of the
worst 5% of its contrast map, times the same for the structure map in the DC subband.
DSS is the subbands' weighted sum.
"""

import torch
from torch import Tensor, nn

from factory.metrics import planes
from factory.metrics.definitions import (
    DCT_BASIS,
    DSS_AC_CONSTANT,
    DSS_DC_CONSTANT,
    DSS_SUBBANDS,
    DSS_WINDOW,
    dss_worst_count,
)
from factory.metrics.derivatives import correlate


class Dss(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        constants = [DSS_DC_CONSTANT] + [DSS_AC_CONSTANT] * (len(DSS_SUBBANDS) - 1)
        subbands = _padded_subbands(planes.grey(reference))
        self.constants = nn.Buffer(subbands.new_tensor(constants).view(-1, 1, 1))
        self.weights = nn.Buffer(subbands.new_tensor(list(DSS_SUBBANDS.values())))
        self.moments = planes.LocalMoments(subbands, DSS_WINDOW)

    def forward(self, images: Tensor) -> Tensor:
        local = self.moments(_padded_subbands(planes.grey(images, self.dtype)))
        contrast, structure = local.contrast_and_structure(self.constants)
        scores = _mean_of_worst(contrast)
        scores[:, 0] *= _mean_of_worst(structure[:, 0])
        return (scores * self.weights).sum(-1)


def _padded_subbands(x: Tensor) -> Tensor:
    """(..., H, W) → (..., 17, H/8 + 2, W/8 + 2), with a border of zeros."""
    basis = [tuple(row) for row in DCT_BASIS.tolist()]
    rows = {m: correlate(x, basis[m], -2, stride=8) for m in {m for m, _ in DSS_SUBBANDS}}
    subbands = [correlate(rows[m], basis[n], -1, stride=8) for m, n in DSS_SUBBANDS]
    return nn.functional.pad(torch.stack(subbands, -3), (1, 1, 1, 1))


def _mean_of_worst(maps: Tensor) -> Tensor:
    values = maps.flatten(-2)
    return values.topk(dss_worst_count(values.shape[-1]), largest=False).values.mean(-1)
