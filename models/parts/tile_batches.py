"""Runs a network over the tiles of several images, batching tiles of the same size."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

Tile = tuple[np.ndarray, ...]  # the network's inputs for one tile, each (H, W, C)

_PLACES_A_CALL = 1 << 21  # pixels of the first input in one batch; bounds the device's memory


def mean_over_tiles(
    network: Callable[..., Tensor], images: Sequence[list[Tile]], device: torch.device
) -> Tensor:
    """The network's mean output over each image's tiles, with one row for each image."""
    by_size: dict[tuple[tuple[int, ...], ...], list[tuple[int, Tile]]] = defaultdict(list)
    for number, tiles in enumerate(images):
        for tile in tiles:
            by_size[tuple(each.shape for each in tile)].append((number, tile))
    outputs: list[list[Tensor]] = [[] for _ in images]
    for ((height, width, _), *_), alike in by_size.items():
        at_once = max(_PLACES_A_CALL // (height * width), 1) if len(images) > 1 else 1
        for start in range(0, len(alike), at_once):
            numbers, batch = zip(*alike[start : start + at_once], strict=True)
            inputs = (_stacked(arrays, device) for arrays in zip(*batch, strict=True))
            for number, output in zip(numbers, network(*inputs), strict=True):
                outputs[number].append(output)
    return torch.stack([torch.stack(own).mean(0) for own in outputs])


def _stacked(arrays: Sequence[np.ndarray], device: torch.device) -> Tensor:
    """Stacks the arrays on the device, where copying is cheapest."""
    return torch.stack([torch.from_numpy(array).to(device) for array in arrays])
