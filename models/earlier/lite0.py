"""EfficientNet-Lite0, frozen at its ImageNet weights. They are no part of a saved model."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .imagenet import INPUT_CENTRE, INPUT_UNIT, Block, Layer, lite0_blocks


class Lite0(nn.ModuleList):
    """(N, 3, H, W) on 0..255 → the output of each block."""

    def __init__(self, blocks: int | None = None) -> None:
        super().__init__(map(_Block, lite0_blocks()[:blocks]))

    def forward(self, images: Tensor) -> list[Tensor]:
        x = (images - INPUT_CENTRE) / INPUT_UNIT
        outputs = []
        for block in self:
            x = block(x)
            outputs.append(x)
        return outputs


class _Block(nn.Module):
    def __init__(self, block: Block) -> None:
        super().__init__()
        first, middle, last = map(_Convolution, block.layers)
        self.layers = nn.Sequential(first, nn.ReLU6(True), middle, nn.ReLU6(True), last)
        self._is_residual = block.is_residual

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x) + x if self._is_residual else self.layers(x)


class _Convolution(nn.Module):
    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.weight, self.bias = (nn.Buffer(torch.tensor(x), persistent=False) for x in layer[:2])
        self._options = {"stride": layer.stride, "padding": layer.pad, "groups": layer.groups}

    def forward(self, x: Tensor) -> Tensor:
        return functional.conv2d(x, self.weight, self.bias, **self._options)
