"""The rules whose label depends only on its pair: a mean of metrics, each on a fixed curve.

`python -m release.curves` fits the curves. Stored labels record the version that made them, so
never edit a version: to change the metrics or the curves, add a new one.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from factory.basics.errors import FactoryError
from factory.metrics.catalogue import METRICS

_TINY = 1e-30  # keeps the gradient finite at a distance of 0, and is too small to change a score


class Curve(NamedTuple):
    """100 / (1 + (d / midpoint)^steepness), for a score at a distance d from the perfect one."""

    midpoint: float
    steepness: float

    def __call__(self, distance: Any) -> Any:
        ratio = distance / self.midpoint
        if hasattr(ratio, "log"):  # torch's `pow` rounds differently in batches of different sizes
            return 100 / (1 + (self.steepness * ratio.clamp(min=_TINY).log()).exp())
        return 100 / (1 + ratio**self.steepness)


class Member(NamedTuple):
    curve: Curve
    weight: int = 1


_CONSENSUS_1 = {
    "haarpsi": Member(Curve(0.3171, 1.488)),
    "mdsi": Member(Curve(0.3436, 4.282)),
    "ms_gmsdc": Member(Curve(0.09297, 1.424)),
    "cid_ms": Member(Curve(0.166, 1.112)),
}
FIXED_RULES = {  # by name, and then by version
    "consensus": {1: _CONSENSUS_1},
    "perceptual": {1: _CONSENSUS_1 | {"resnet_dc": Member(Curve(0.1178, 1.127), weight=4)}},
}


def members(rule: str, version: int | None = None) -> dict[str, Member]:
    """The rule's metrics, by default in its latest version."""
    latest = max(FIXED_RULES[rule])
    if (version or latest) not in FIXED_RULES[rule]:
        raise FactoryError(
            f"{rule} version {version} is unknown; this iqa-factory has {latest} at most"
        )
    return FIXED_RULES[rule][version or latest]


def distance(metric: str, score: Any) -> Any:
    """How far a score is from the metric's perfect score."""
    return abs(1 - score) if METRICS.built_in[metric].higher_is_better else abs(score)


def combine(rule: str, scores: Mapping[str, Any], version: int | None = None) -> Any:
    """The label for the members' scores, which may be numbers, arrays or tensors."""
    own = members(rule, version)
    terms = (weight * curve(distance(name, scores[name])) for name, (curve, weight) in own.items())
    return sum(terms) / sum(member.weight for member in own.values())
