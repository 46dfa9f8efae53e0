"""Roots, logarithms and filters whose gradients are always finite, and quick to compute.

Identical, flat and black images often lead to sqrt(0) or log(0). The gradient there is set to zero.
"""

from typing import Any

import torch
from torch import Tensor

from factory.metrics.definitions import Taps


def sqrt(x: Tensor) -> Tensor:
    return _Sqrt.apply(x) if x.requires_grad else x.sqrt()


def log(x: Tensor) -> Tensor:
    return _Log.apply(x) if x.requires_grad else x.log()


def quotient(numerator: Tensor, denominator: Tensor, otherwise: Tensor | float) -> Tensor:
    """Divides, but gives `otherwise` wherever the denominator is not positive."""
    is_positive = denominator > 0
    return torch.where(is_positive, numerator / torch.where(is_positive, denominator, 1), otherwise)


def correlate(x: Tensor, taps: Taps, dim: int, stride: int = 1) -> Tensor:
    """Filters along one axis, without padding."""
    if x.requires_grad:
        return _Correlate.apply(x, taps, dim, stride)
    windows = x.unfold(dim, len(taps), stride).unbind(-1)
    total = windows[0] * taps[0]
    for shifted, tap in zip(windows[1:], taps[1:], strict=True):
        total.add_(shifted, alpha=tap)
    return total


def with_fallback_gradient(images: Tensor, references: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the images, and a zero for each, which is to be added to its loss.

    If that loss gives an image no gradient at all, it gets that of its mean squared error.
    """
    return _Fallback.apply(images, references)


class _Fallback(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, images: Tensor, references: Tensor) -> tuple[Tensor, Tensor]:
        context.save_for_backward(images - references)
        return images.clone(), images.new_zeros(len(images), dtype=torch.float32)

    @staticmethod
    def backward(context: Any, gradient: Tensor, weights: Tensor) -> tuple[Tensor, None]:
        (errors,) = context.saved_tensors
        is_flat = gradient.flatten(1).abs().amax(1) == 0
        slopes = weights * is_flat * (2 / errors[0].numel())
        return gradient + slopes.view(-1, 1, 1, 1) * errors, None


class _Sqrt(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor) -> Tensor:
        root = x.sqrt()
        context.save_for_backward(root)
        return root

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return quotient(gradient, 2 * context.saved_tensors[0], 0)


class _Log(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor) -> Tensor:
        context.save_for_backward(x)
        return x.log()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return quotient(gradient, context.saved_tensors[0], 0)


class _Correlate(torch.autograd.Function):
    """`correlate` with its own backward pass, since autograd would copy the image for each tap."""

    @staticmethod
    def forward(context: Any, x: Tensor, taps: Taps, dim: int, stride: int) -> Tensor:
        context.filter = x.shape, taps, dim, stride
        return correlate(x.detach(), taps, dim, stride)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        shape, taps, dim, stride = context.filter
        spread = gradient.new_zeros(shape)
        windows = spread.unfold(dim, len(taps), stride)
        for number, tap in enumerate(taps):
            windows.select(-1, number).add_(gradient, alpha=tap)
        return spread, None, None, None
