"""The metrics on batches of pairs of float images, with gradients."""

import torch
from torch import Tensor

from factory.basics.errors import BadImage, UsageError
from factory.metrics import planes
from factory.metrics.catalogue import METRICS, MetricSpec

_EIGHT_BIT_TOLERANCE = 1e-3  # in 8-bit levels


def differentiable_metric(name: str) -> MetricSpec:
    choices = [each.name for each in METRICS.built_in.values() if each.perfect is not None]
    if name not in choices:
        raise UsageError(f"{name!r} is no metric with gradients; choose from {', '.join(choices)}")
    return METRICS.built_in[name]


def score_pairs(metric: MetricSpec, images: Tensor, references: Tensor) -> Tensor:
    """Scores float images of (N, 3 or 1, H, W) on 0..255, against N references or just one."""
    height, width = images.shape[-2:]
    if min(height, width) < metric.least_side:
        needed = f"{metric.name} needs {metric.least_side} px on each side"
        raise BadImage(f"too small: {width}x{height}, and {needed}")
    if metric.sees_only_grey and images.shape[1] == 3:
        images, references = _greys(images, references)
    elif not metric.sees_only_grey:
        images, references = (each.expand(-1, 3, -1, -1) for each in (images, references))
    assert metric.batched  # every built-in metric has torch code
    return metric.batched(references)(images)


def _greys(images: Tensor, references: Tensor) -> tuple[Tensor, Tensor]:
    """Converts both batches to grey, and rounds it only for pairs of 8-bit images.

    The metrics are defined on rounded grey, but rounding would put steps into a loss. It is applied
    as an offset without a gradient.
    """
    are_eight_bit = _is_eight_bit(images) & _is_eight_bit(references)

    def grey(x: Tensor) -> Tensor:
        exact = planes.grey(x.detach().round())
        offset = (exact + 0.5).floor() - exact
        return (planes.grey(x) + offset * are_eight_bit[:, None, None])[:, None]

    return grey(images), grey(references)


@torch.no_grad()
def _is_eight_bit(x: Tensor) -> Tensor:
    return (x - x.round()).abs_().flatten(1).amax(1) < _EIGHT_BIT_TOLERANCE
