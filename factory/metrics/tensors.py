"""Passes NumPy images to the metrics' torch code."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from factory.images.pixels import Pixels
from factory.metrics.catalogue import MetricSpec


def channels_first(images: Sequence[Pixels], device: str | torch.device = "cpu") -> torch.Tensor:
    return torch.from_numpy(np.stack(images)).to(device).permute(0, 3, 1, 2).contiguous()


def one_at_a_time(metric: MetricSpec, reference: Pixels) -> Callable[[Pixels], float]:
    """Returns a function that scores one image with torch, for a metric with no CPU kernel."""
    if metric.batched is None:
        raise ValueError(f"{metric.name} has no code")
    module = metric.batched(channels_first([reference])[0]).float()

    @torch.inference_mode()
    def score(image: Pixels) -> float:
        return module(channels_first([image])).item()

    return score
