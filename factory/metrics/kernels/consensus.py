"""Consensus; `factory.metrics.consensus_curves` defines it."""

from factory.metrics.catalogue import METRICS
from factory.metrics.consensus_curves import combine, curves
from factory.metrics.kernels.picture import Picture


class Consensus:
    def __init__(self, reference: Picture) -> None:
        makers = {name: METRICS.built_in[name].kernel for name in curves()}
        self._members = {name: make(reference) for name, make in makers.items() if make}

    def __call__(self, distorted: Picture) -> float:
        return combine({name: member(distorted) for name, member in self._members.items()})
