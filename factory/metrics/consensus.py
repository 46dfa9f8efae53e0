"""Consensus: a 0–100 score that depends only on the image pair. `consensus_curves` defines it."""

from torch import Tensor, nn

from factory.metrics import planes
from factory.metrics.catalogue import METRICS
from factory.metrics.consensus_curves import combine, curves


class Consensus(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        makers = {name: METRICS.built_in[name].batched for name in curves()}
        self.members = nn.ModuleDict({n: make(reference) for n, make in makers.items() if make})

    def forward(self, images: Tensor) -> Tensor:
        return combine({name: member(images) for name, member in self.members.items()})
