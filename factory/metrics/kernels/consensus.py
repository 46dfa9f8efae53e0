"""Consensus; `factory.metrics.fixed_rules` defines it."""

from factory.metrics.catalogue import METRICS
from factory.metrics.fixed_rules import combine, members
from factory.metrics.kernels.picture import Picture


class Consensus:
    rule = "consensus"

    def __init__(self, reference: Picture) -> None:
        self._members = {n: METRICS.built_in[n].on_cpu(reference) for n in members(self.rule)}

    def __call__(self, distorted: Picture) -> float:
        return combine(self.rule, {name: score(distorted) for name, score in self._members.items()})


class Perceptual(Consensus):
    """Its member `resnet_dc` has no kernel, and runs in torch."""

    rule = "perceptual"
