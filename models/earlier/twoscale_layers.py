"""The stages and head of `twoscale`, which `photo` reuses."""

import torch
from torch import Tensor, nn

from .twoscale_definition import LEAST_SQUARE, MIDDLE_SCORE, NORM_EPSILON, STRIDES


def stage(inputs: int, width: int) -> nn.Sequential:
    """With no padding, a crop's features are those of the same place in a whole image."""
    return nn.Sequential(
        nn.Conv2d(inputs, width, 3, stride=STRIDES[0], bias=False),
        nn.BatchNorm2d(width, NORM_EPSILON),
        nn.ReLU(inplace=True),
        nn.Conv2d(width, width, 3, stride=STRIDES[1], bias=False),
        nn.BatchNorm2d(width, NORM_EPSILON),
        nn.ReLU(inplace=True),
    )


def head(channels: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(2 * channels, 256),
        nn.LayerNorm(256),
        nn.GELU(),
        nn.Linear(256, 128),
        nn.GELU(),
        nn.Linear(128, 1),
    )


def apply_head(head: nn.Module, moments: Tensor) -> Tensor:
    with torch.autocast(moments.device.type, enabled=False):  # scores need their digits
        mean, square = moments.unbind(1)
        return head(torch.cat([mean, (square + LEAST_SQUARE).sqrt()], 1)) + MIDDLE_SCORE
