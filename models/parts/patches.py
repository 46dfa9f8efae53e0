"""Runs a network over the patches of a whole image."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from .tiling import pad_to


def as_input(patches: Tensor) -> Tensor:
    """(..., H, W, C) uint8 → (N, C, H, W) on 0..1, with the channels still last in memory."""
    return channels_first(patches).float().div_(255)


def channels_first(patches: Tensor) -> Tensor:
    return patches.flatten(0, -4).permute(0, 3, 1, 2)


def over_grid(
    network: Callable[[Tensor], Tensor],
    image: np.ndarray,
    grid: tuple[Iterable[int], Iterable[int]],
    side: int,
    device: torch.device,
) -> Tensor:
    """The network's output for each patch, as (rows, columns, ...), in bounded memory."""
    tops, lefts = map(list, grid)
    views = [image[top : top + side, left : left + side] for top in tops for left in lefts]
    return in_batches(network, views, device).unflatten(0, (len(tops), len(lefts)))


def in_batches(
    network: Callable[[Tensor], Tensor],
    patches: Sequence[np.ndarray],
    device: torch.device,
    is_fused: bool = False,
) -> Tensor:
    """Runs the network over the patches, in batches that fit the cache if unfused on a CPU."""
    pixels = 1 << (19 if device.type == "cpu" and not is_fused else 22)
    at_once = max(pixels // len(patches[0]) ** 2, 1)
    batches = (np.stack(patches[n : n + at_once]) for n in range(0, len(patches), at_once))
    return torch.cat([network(torch.from_numpy(batch).to(device)) for batch in batches])


def scan(
    network: Callable[[Tensor], Tensor],
    image: np.ndarray,
    side: int,
    stride: int,
    device: torch.device,
) -> Tensor:
    """`over_grid`, for every patch that fits at this stride."""
    image = pad_to(image, side)
    tops, lefts = (range(0, length - side + 1, stride) for length in image.shape[:2])
    return over_grid(network, image, (tops, lefts), side, device)
