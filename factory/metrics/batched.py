"""Passes NumPy images to the metrics' torch code, on any device."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import torch

from factory.images.pixels import Pixels
from factory.metrics.catalogue import MetricSpec

Pair = tuple[Pixels, Pixels]  # an image, and its reference


def channels_first(images: Sequence[Pixels], device: str | torch.device = "cpu") -> torch.Tensor:
    return torch.from_numpy(np.stack(images)).to(device).permute(0, 3, 1, 2).contiguous()


def one_at_a_time(metric: MetricSpec, reference: Any) -> Callable[[Any], float]:
    """Returns a function that scores one `Picture` on the CPU, for a metric with no kernel."""
    module = _module(metric, channels_first([reference.rgb])[0]).float()
    return torch.inference_mode()(lambda image: module(channels_first([image.rgb])).item())


@torch.inference_mode()
def score_batch(
    metric: MetricSpec,
    pairs: Sequence[Pair],
    device: str = "cpu",
    dtype: torch.dtype = torch.float32,
) -> list[float]:
    """Scores pairs that are all of one size. A reference that they share is prepared once."""
    runs = [list(run) for _, run in groupby(pairs, key=lambda pair: id(pair[1]))]
    if runs[1:] and not metric.is_learnt:  # it takes one reference at a time
        return [score for run in runs for score in score_batch(metric, run, device, dtype)]
    images, references = zip(*pairs, strict=True)
    if runs[1:]:
        module = _module(metric, channels_first(references, device).to(dtype))
    else:
        module = _module(metric, channels_first(references[:1])[0])
    return module.to(device, dtype)(channels_first(images, device)).tolist()


def _module(metric: MetricSpec, references: torch.Tensor) -> torch.nn.Module:
    if metric.batched is None:
        raise ValueError(f"{metric.name} has no torch code")
    return metric.batched(references)
