"""Lets users register their own metrics."""

from collections.abc import Callable
from functools import partial
from typing import Any

from factory.basics.errors import UsageError
from factory.basics.registry import check_makes_module
from factory.metrics.catalogue import METRICS, OTHER_COLUMNS, MetricSpec, learnt


def register_metric(
    name: str,
    function: Callable[..., Any],
    *,
    higher_is_better: bool,
    least_side: int = 1,
    batched: bool = False,
) -> None:
    """Makes your own full-reference metric available by name.

    Args:
        name: The name of the metric, and of its column.
        function: `function(reference, distorted)` gives a number for two RGB uint8 arrays. With
            `batched`, `function()` makes a torch module instead, once on each worker.
            `module(images, references)` then maps floats of (N, 3, H, W), on 0 to 1, to N scores.
        higher_is_better: The direction of its scores.
        least_side: An image with a side under this many pixels is refused.
        batched: Run it as a torch module, which gets batches on a GPU where there is one.
    """
    if name in OTHER_COLUMNS:
        raise UsageError(f"metric {name!r}: the labels have such a column; choose another name")
    if batched:
        check_makes_module(f"metric {name!r}", function)
        metric = learnt(name, function, higher_is_better, least_side)
    else:
        metric = MetricSpec(name, higher_is_better, least_side, partial(_prepare, function), None)
    METRICS.add(metric, function)


def _prepare(function: Callable[..., float], reference: Any) -> Callable[[Any], float]:
    return lambda distorted: function(reference.rgb.copy(), distorted.rgb.copy())
