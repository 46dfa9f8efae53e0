"""Lets users register their own metrics."""

from collections.abc import Callable
from functools import partial
from typing import Any

from factory.basics.errors import UsageError
from factory.images.pixels import Pixels
from factory.metrics.catalogue import METRICS, OTHER_COLUMNS, MetricSpec

Function = Callable[[Pixels, Pixels], float]


def register_metric(
    name: str, function: Function, *, higher_is_better: bool, least_side: int = 1
) -> None:
    """Makes `function(reference, distorted) -> float`, on RGB uint8, available by name.

    An image with a side under `least_side` pixels is refused.
    """
    if name in OTHER_COLUMNS:
        raise UsageError(f"metric {name!r}: the labels have such a column; choose another name")
    METRICS.add(
        MetricSpec(name, higher_is_better, least_side, partial(_prepare, function), None), function
    )


def _prepare(function: Function, reference: Any) -> Callable[[Any], float]:
    return lambda distorted: function(reference.rgb.copy(), distorted.rgb.copy())
