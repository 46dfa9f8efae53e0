"""Cutting images into a network's inputs."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import cv2
import numpy as np
import torch
from torch import Tensor

from factory.images.pixels import Pixels, Window

from ..settings import PatchSettings
from .cutting import pad_to

if TYPE_CHECKING:
    from ..data.splits import Split

Corner = tuple[int, int]


def cut(image: np.ndarray, corners: Iterable[Corner], side: int) -> np.ndarray:
    return np.stack([image[top : top + side, left : left + side] for top, left in corners])


def random_patches(image: Pixels, side: int, count: int, rng: np.random.Generator) -> Pixels:
    image = pad_to(image, side)
    tops, lefts = (rng.integers(length - side + 1, size=count) for length in image.shape[:2])
    return cut(image, zip(tops, lefts, strict=True), side)


def for_training(
    image: np.ndarray, side: int, settings: PatchSettings, rng: np.random.Generator
) -> np.ndarray:
    chosen = random_patches(image, side, settings.patches, rng)
    return flipped(chosen, rng) if settings.flips else chosen


def read_for_training(
    data: "Split", index: int, side: int, settings: PatchSettings, rng: np.random.Generator
) -> np.ndarray:
    """What `for_training` gives for that image, from only the window that holds the patches."""
    corners = np.zeros((2, settings.patches), int)

    def choose(*lengths: int) -> Window:
        for own, length in zip(corners, lengths, strict=True):
            own[:] = rng.integers(max(length - side, 0) + 1, size=len(own))
        (top, left), (bottom, right) = corners.min(1), np.minimum(corners.max(1) + side, lengths)
        return slice(top, bottom), slice(left, right)

    part = pad_to(data.part(index, choose), side)
    chosen = cut(part, corners.T - corners.min(1), side)
    return flipped(chosen, rng) if settings.flips else chosen


def flipped(patches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each patch in one of its eight orientations."""
    result = np.empty_like(patches)
    for patch, out in zip(patches, result, strict=True):
        turns = int(rng.integers(4))
        # OpenCV moves whole pixels, where NumPy would copy byte by byte.
        turned = cv2.rotate(patch, 3 - turns) if turns else patch
        out[:] = (cv2.flip(turned, 1) if rng.random() < 0.5 else turned).reshape(out.shape)
    return result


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
    """On a CPU, torch's own layers get only as many pixels as fit the cache."""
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
