"""The definition of `consensus`: the mean of four metrics, each put on 0–100 by a fixed curve.

`python -m release.consensus` fits the curves. Stored labels record the version that made them, so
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


VERSIONS = {
    1: {
        "haarpsi": Curve(0.3171, 1.488),
        "mdsi": Curve(0.3436, 4.282),
        "ms_gmsdc": Curve(0.09297, 1.424),
        "cid_ms": Curve(0.166, 1.112),
    }
}
LATEST = max(VERSIONS)


def curves(version: int = LATEST) -> dict[str, Curve]:
    if version not in VERSIONS:
        raise FactoryError(
            f"consensus version {version} is unknown; this iqa-factory has {LATEST} at most"
        )
    return VERSIONS[version]


def distance(metric: str, score: Any) -> Any:
    """How far a score is from the metric's perfect score."""
    return abs(1 - score) if METRICS.built_in[metric].higher_is_better else abs(score)


def combine(scores: Mapping[str, Any], version: int = LATEST) -> Any:
    """The consensus of the member metrics' scores, which may be numbers, arrays or tensors."""
    members = curves(version)
    return sum(curve(distance(m, scores[m])) for m, curve in members.items()) / len(members)
