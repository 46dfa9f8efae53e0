"""ResNet-18 (He and others, 2016), without its classifier. Its weights have timm's names."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.storage.pretrained import RESNET18

WIDTHS = (64, 128, 256, 512)  # of the four stages
_IMAGENET_MEAN = (0.485, 0.456, 0.406)
_IMAGENET_DEVIATION = (0.229, 0.224, 0.225)


class _Block(nn.Module):
    def __init__(self, before: int, width: int) -> None:
        super().__init__()
        stride = 1 if before == width else 2
        self.conv1 = nn.Conv2d(before, width, 3, stride, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(width)
        self.conv2 = nn.Conv2d(width, width, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(width)
        self.downsample: nn.Module = nn.Identity()
        if stride > 1:
            shortcut = nn.Conv2d(before, width, 1, stride, bias=False)
            self.downsample = nn.Sequential(shortcut, nn.BatchNorm2d(width))

    def forward(self, x: Tensor) -> Tensor:
        residual = self.bn2(self.conv2(self.bn1(self.conv1(x)).relu_()))
        return residual.add_(self.downsample(x)).relu_()


class Resnet18(nn.Module):
    """It starts with random weights, so that loading a trained model needs no hub."""

    def __init__(self) -> None:
        super().__init__()
        self.mean = nn.Buffer(torch.tensor(_IMAGENET_MEAN).view(3, 1, 1), persistent=False)
        self.spread = nn.Buffer(torch.tensor(_IMAGENET_DEVIATION).view(3, 1, 1), persistent=False)
        self.conv1 = nn.Conv2d(3, WIDTHS[0], 7, 2, 3, bias=False)
        self.bn1 = nn.BatchNorm2d(WIDTHS[0])
        self.layer1, self.layer2, self.layer3, self.layer4 = (
            nn.Sequential(_Block(before, width), _Block(width, width))
            for before, width in zip((WIDTHS[0], *WIDTHS), WIDTHS, strict=False)
        )
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def load_pretrained(self) -> None:
        weights = RESNET18.load()
        self.load_state_dict({name: torch.tensor(weights[name]) for name in self.state_dict()})

    def features(self, images: Tensor) -> Iterator[Tensor]:
        """(N, 3, H, W) on 0–1 → the features after the first ReLU, and after each stage."""
        x = ((images - self.mean) / self.spread).contiguous(memory_format=torch.channels_last)
        x = self.bn1(self.conv1(x)).relu_()
        yield x
        x = functional.max_pool2d(x, 3, 2, 1)
        for stage in (self.layer1, self.layer2, self.layer3, self.layer4):
            x = stage(x)
            yield x
