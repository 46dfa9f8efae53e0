"""Cutting images into a network's inputs."""

from collections.abc import Callable, Iterable

import cv2
import numpy as np
import torch
from torch import Tensor

from factory.pixels import Pixels
from models.cutting import pad_to
from models.settings import PatchSettings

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
    return patches.flatten(0, -4).permute(0, 3, 1, 2).float().div_(255)


def over_grid(
    network: Callable[[Tensor], Tensor],
    image: np.ndarray,
    grid: tuple[Iterable[int], Iterable[int]],
    side: int,
    device: torch.device,
) -> Tensor:
    """The network's output for each patch, as (rows, columns, ...), in bounded memory."""
    tops, lefts = map(list, grid)
    corners = [(top, left) for top in tops for left in lefts]
    at_once = max((1 << (18 if device.type == "cpu" else 22)) // side**2, 1)  # fits the cache
    outputs = [
        network(torch.from_numpy(cut(image, corners[n : n + at_once], side)).to(device))
        for n in range(0, len(corners), at_once)
    ]
    return torch.cat(outputs).unflatten(0, (len(tops), len(lefts)))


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
