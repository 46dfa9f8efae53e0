"""Consensus: a 0–100 score that depends only on the image pair. `fixed_rules` defines it."""

from torch import Tensor, nn

from factory.metrics import planes
from factory.metrics.catalogue import METRICS
from factory.metrics.fixed_rules import combine, members


class Consensus(planes.BatchedMetric):
    rule = "consensus"

    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        makers = {name: METRICS.built_in[name].batched for name in members(self.rule)}
        self.members = nn.ModuleDict({n: make(reference) for n, make in makers.items() if make})

    def forward(self, images: Tensor) -> Tensor:
        return combine(self.rule, {name: member(images) for name, member in self.members.items()})


class Perceptual(Consensus):
    rule = "perceptual"
