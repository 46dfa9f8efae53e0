"""The frozen part of the `photo` model: an image → the mean and mean square of each channel."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.images.pixels import Pixels

from .cutting import pad_to, tiles
from .detail_planes import CHANNELS, LEAST_SIDE, detail_planes
from .lite0 import Lite0
from .photo_definition import BLOCKS, TILE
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
        """(channels, 2)"""
        pieces = tiles(pad_to(image, LEAST_SIDE), TILE)
        return torch.stack([self._pooled(tile, 1, 1)[..., 0, 0] for tile in pieces]).mean(0)

    def by_cell(self, image: Pixels) -> Tensor:
        """(channels, 2, rows, columns)"""
        image = pad_to(image, LEAST_SIDE)
        down, across = (
            np.array_split(range(side // CELL), math.ceil(side / TILE)) for side in image.shape[:2]
        )

        def pooled(rows: np.ndarray, columns: np.ndarray) -> Tensor:
            window = (slice(cells[0] * CELL, (cells[-1] + 1) * CELL) for cells in (rows, columns))
            return self._pooled(image[*window], len(rows), len(columns))

        return torch.cat([torch.cat([pooled(r, c) for c in across], -1) for r in down], -2)

    def _pooled(self, tile: Pixels, rows: int, columns: int) -> Tensor:
        device = next(self.parameters()).device
        x, rgb = (
            torch.tensor(planes, device=device)[None].permute(0, 3, 1, 2).float()
            for planes in (detail_planes(tile), tile)
        )
        outputs = []
        for layers in self.stages:
            outputs.append(x := layers(x))
        blocks = self.backbone(rgb)
        outputs += [*(blocks[number] for number in BLOCKS), rgb - 128]
        return torch.cat(
            [
                torch.stack(
                    [functional.adaptive_avg_pool2d(x, (rows, columns))[0] for x in (y, y * y)], 1
                )
                for y in outputs
            ]
        )
