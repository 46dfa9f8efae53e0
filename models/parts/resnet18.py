"""The module of `--model resnet18`."""

import torch
from torch import Tensor, nn

from factory.basics.errors import UsageError
from factory.metrics.resnet import WIDTHS, Resnet18
from factory.storage.pretrained import RESNET18


class Resnet18Scorer(nn.Module):
    """ResNet-18, with a small head on all four stages, since fine damage fades in the last."""

    def __init__(self) -> None:
        super().__init__()
        self.body = Resnet18()
        self.is_pretrained = nn.Buffer(torch.tensor(False))
        self.head = nn.Sequential(nn.Linear(2 * sum(WIDTHS), 128), nn.ReLU(), nn.Linear(128, 1))

    def forward(self, images: Tensor) -> Tensor:
        """(N, 3, H, W) on 0–1 → (N,), in units of the whole scale."""
        _, *stages = self.body.features(images)
        means = [x.mean((2, 3)) for x in stages]
        energies = [(x.square().mean((2, 3)) + 1e-6).sqrt() for x in stages]
        return self.head(torch.cat([*means, *energies], 1))[:, 0] + 0.5

    def load_pretrained(self, folder: str | None) -> None:
        if folder:
            raise UsageError(f"resnet18 takes no `weights`; {RESNET18.variable} names a folder")
        if not self.is_pretrained:
            self.body.load_pretrained()
            self.is_pretrained.fill_(True)
