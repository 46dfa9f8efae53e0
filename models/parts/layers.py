"""Layers that several networks share."""

from torch import nn


def rectified_convolution(inputs: int, outputs: int) -> list[nn.Module]:
    """A 3×3 convolution with zero padding, followed by a ReLU."""
    layer = nn.Conv2d(inputs, outputs, 3, padding=1)
    # With PyTorch's default initialisation, the signal fades within ten layers.
    nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
    nn.init.zeros_(layer.get_parameter("bias"))
    return [layer, nn.ReLU(inplace=True)]
