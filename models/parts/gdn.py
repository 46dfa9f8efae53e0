"""Generalised divisive normalisation (Ballé et al. 2016), and the stages that are built of it."""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.images.pixels import GREY_WEIGHTS

from .eonss_definition import POOLING, STAGES

_FLOOR = 2e-10


class Gdn(nn.Module):
    """outᵢ = inᵢ / sqrt(βᵢ + Σⱼ γⱼᵢ·inⱼ²), at each position."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.gamma = nn.Parameter(torch.ones(channels, channels))
        self.beta = nn.Parameter(torch.full((channels,), 0.01))

    def forward(self, x: Tensor) -> Tensor:
        energy = functional.conv2d(x * x, self.gamma.T[..., None, None].contiguous(), self.beta)
        return x * energy.rsqrt()

    @torch.no_grad()
    def start_diagonal(self, keep_beta: bool) -> None:
        """Each channel is divided by its own energy, and not by that of all."""
        self.gamma.copy_(0.1 * torch.eye(len(self.gamma)) + 1e-4)
        if not keep_beta:
            self.beta.fill_(0.1)

    @torch.no_grad()
    def constrain(self) -> None:
        self.beta.clamp_(min=_FLOOR)
        self.gamma.clamp_(min=_FLOOR)
        self.gamma.copy_((self.gamma + self.gamma.T) / 2)


def convolution(
    inputs: int, outputs: int, side: int = 1, stride: int = 1, pad: int = 0
) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, side, stride, pad)
    nn.init.kaiming_normal_(layer.weight, mode="fan_out")
    return layer


class _Stage(nn.Sequential):
    fused: Callable[..., Tensor] | None = None

    def forward(self, x: Tensor) -> Tensor:
        """`x` may be uint8, which stands for 0..1."""
        convolve, normalise, pool = self
        fits = not (x.requires_grad and x.shape[1] % 4)  # its gradient needs channels in fours
        if self.fused and fits and x.is_cpu and not torch.is_autocast_enabled("cpu"):
            filters = cast(Tensor, convolve.weight) / (1 if x.is_floating_point() else 255)
            return self.fused(x, filters, convolve.bias, normalise.gamma, normalise.beta)
        return pool(normalise(convolve(x if x.is_floating_point() else x.float().div_(255))))


class FeatureStages(nn.Sequential):
    """The four stages that EONSS and MEON share: a patch → 64 features.

    With `high_pass`, the first filters start as finite differences, and keep summing to zero.
    """

    def __init__(self, high_pass: bool) -> None:
        super().__init__(
            *(
                _Stage(convolution(*each), Gdn(each.outputs), nn.MaxPool2d(POOLING))
                for each in STAGES
            )
        )
        self._high_pass = high_pass
        self.is_fused = False
        if high_pass:
            self.get_parameter("0.0.weight").data.copy_(detail_filters())
            self.get_parameter("0.0.bias").data.zero_()
            self.constrain()

    def use_kernels(self) -> None:
        """For all but the last stage, which is tiny."""
        from .gdn_kernels import FusedStage  # Numba is slow to import

        for stage in list(self)[:3]:
            cast(_Stage, stage).fused = FusedStage.apply
        self.is_fused = True

    def constrain(self) -> None:
        if self._high_pass:
            filters = self.get_parameter("0.0.weight").data
            filters -= filters.mean((2, 3), keepdim=True)


def detail_filters() -> Tensor:
    """Eight finite differences of luma, as (8, 3, 5, 5) weights."""
    across = torch.tensor([[1.0, -1, 0], [0, 1, -1], [1, -2, 1]])[:, None]
    across = functional.pad(across, (0, 0, 1, 1))
    second = across[2, 1]
    both = torch.stack([second.outer(second), -across[2] - across[2].T])
    filters = torch.cat([across, both, across.mT])
    filters = 5 * filters / filters.norm(dim=(1, 2), keepdim=True)  # detail is weak beside β
    return functional.pad(filters, (1, 1, 1, 1))[:, None] * torch.tensor(GREY_WEIGHTS).view(3, 1, 1)


def head(hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        convolution(64, hidden), Gdn(hidden), convolution(hidden, outputs), nn.Flatten()
    )


def start_diagonal(network: nn.Module) -> None:
    """The first layer keeps its small β, since fine detail is weak."""
    layers = (module for module in network.modules() if isinstance(module, Gdn))
    for number, layer in enumerate(layers):
        layer.start_diagonal(keep_beta=number == 0)


def constrain_all(network: nn.Module) -> None:
    for module in network.modules():
        if isinstance(module, Gdn | FeatureStages):
            module.constrain()
