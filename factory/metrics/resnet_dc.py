"""A distance between two images' deep features, after the idea of DeepDC (Zhu and others).

It asks how alike a layer's channels are to each other, not what lies where. So it forgives a
texture that has been made up plausibly, as super-resolution and learnt codecs do.
"""

import torch
from torch import Tensor
from torch.nn import functional

from factory.metrics.learnt import FeatureMetric
from factory.metrics.resnet import Resnet18

SHORT_SIDE = 256
_EPSILON = 1e-5


class ResnetDc(FeatureMetric):
    def __init__(self) -> None:
        super().__init__()
        self.network = Resnet18()
        self.network.load_pretrained()

    def describe(self, images: Tensor) -> list[Tensor]:
        """(N, 3, H, W) on 0–1 → for each of five layers, unit vectors of (N, channels²)."""
        return [_centred_distances(x) for x in self.network.features(_by_area(images))]

    def compare(self, features: list[Tensor], of_references: list[Tensor]) -> Tensor:
        # For unit vectors, this is 1 − cosine, and it is exactly 0 if they are equal.
        pairs = zip(features, of_references, strict=True)
        return torch.stack([(own - other).square().sum(1) / 2 for own, other in pairs]).mean(0)


def _centred_distances(features: Tensor) -> Tensor:
    """The distances between the channels, with their rows and columns centred."""
    channels = features.flatten(2)
    products = channels @ channels.mT
    norms = products.diagonal(dim1=1, dim2=2)
    squared = (norms[:, :, None] + norms[:, None] - 2 * products).clamp(min=0)
    distances = (squared / features.shape[1] ** 2 + _EPSILON).sqrt()
    distances = distances - distances.mean(1, keepdim=True)
    distances = distances - distances.mean(2, keepdim=True)
    return functional.normalize(distances.flatten(1))


def _by_area(images: Tensor) -> Tensor:
    """Scales to `SHORT_SIDE`. torch's own `area` mode would round each window to whole pixels."""
    height, width = images.shape[-2:]
    scale = SHORT_SIDE / min(height, width)
    down, across = (_overlaps(n, round(n * scale), images) for n in (height, width))
    return down @ (images @ across.T)


def _overlaps(before: int, after: int, like: Tensor) -> Tensor:
    """(after, before): the share of each new pixel that each old one covers."""
    edges = torch.linspace(0, before, after + 1, dtype=like.dtype, device=like.device)
    covered = (edges[:, None] - torch.arange(before, device=like.device)).clamp(0, 1)
    return covered.diff(dim=0) * (after / before)
