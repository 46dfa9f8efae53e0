"""The frozen part of the `photo` model: it gives the mean and mean square of each channel."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.images.pixels import Pixels

from ..parts.tile_batches import Tile, mean_over_tiles
from ..parts.tiling import TILE, pad_to, tiles
from .detail_planes import CHANNELS, LEAST_SIDE, detail_planes
from .lite0 import Lite0
from .photo_definition import BLOCKS, MID_GREY
from .twoscale_layers import stage

CELL = 32  # the side of the squares that a map is made of


class Features(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stages = nn.ModuleList([stage(CHANNELS, 48), stage(48, 80)])
        self.backbone = Lite0(BLOCKS[-1] + 1)
        self.requires_grad_(False).eval()

    def train(self, mode: bool = True) -> "Features":
        return super().train(False)

    def forward(self, image: Pixels) -> Tensor:
        """The mean and the mean square of each channel, as (channels, 2)."""
        return self.of_tiles([prepared_tiles(image)])[0]

    def of_tiles(self, images: Sequence[list[Tile]]) -> Tensor:
        """The same for several images, as (images, channels, 2)."""
        return mean_over_tiles(partial(self._pooled, 1, 1), images, self._device)[..., 0, 0]

    @property
    def _device(self) -> torch.device:
        return next(self.parameters()).device

    def by_cell(self, image: Pixels) -> Tensor:
        """The same for each cell of a map, as (channels, 2, rows, columns)."""
        image = pad_to(image, LEAST_SIDE)
        down, across = (
            np.array_split(range(side // CELL), math.ceil(side / TILE)) for side in image.shape[:2]
        )

        def pooled(rows: np.ndarray, columns: np.ndarray) -> Tensor:
            window = (slice(cells[0] * CELL, (cells[-1] + 1) * CELL) for cells in (rows, columns))
            tile = image[*window]
            inputs = (
                torch.tensor(x, device=self._device)[None] for x in (detail_planes(tile), tile)
            )
            return self._pooled(len(rows), len(columns), *inputs)[0]

        return torch.cat([torch.cat([pooled(r, c) for c in across], -1) for r in down], -2)

    def _pooled(self, rows: int, columns: int, planes: Tensor, tiles: Tensor) -> Tensor:
        """(N, channels, 2, rows, columns)"""
        x, rgb = (each.permute(0, 3, 1, 2).float() for each in (planes, tiles))
        outputs = []
        for layers in self.stages:
            x = layers(x)
            outputs.append(x)
        blocks = self.backbone(rgb)
        outputs += [*(blocks[number] for number in BLOCKS), rgb - MID_GREY]
        pool = partial(functional.adaptive_avg_pool2d, output_size=(rows, columns))
        return torch.cat([torch.stack([pool(y), pool(y * y)], 2) for y in outputs], 1)


def prepared_tiles(image: Pixels) -> list[Tile]:
    pieces = tiles(pad_to(image, LEAST_SIDE), TILE)
    return [(detail_planes(tile), np.array(tile)) for tile in pieces]
