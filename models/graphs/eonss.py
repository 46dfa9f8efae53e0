"""`models.networks.eonss`."""

from .builder import Value
from .layers import Weights, convolution
from .pictures import pad_to

_SIDE = 235
_STRIDE = 128


def raw_score(image: Value, weights: Weights) -> Value:
    def layer(x: Value, name: str, stride: int = 1, pad: int = 0) -> Value:
        return convolution(x, weights[f"{name}.weight"], weights[f"{name}.bias"], stride, pad)

    def gdn(x: Value, name: str) -> Value:
        gamma = weights[f"{name}.gamma"].T[..., None, None]
        return x / convolution(x * x, gamma, weights[f"{name}.beta"]).op("Sqrt")

    x = _patches(pad_to(image, _SIDE)) / 255.0
    for stage, (stride, pad) in enumerate(((2, 2), (2, 2), (2, 2), (1, 0))):
        x = gdn(layer(x, f"features.{stage}.0", stride, pad), f"features.{stage}.1")
        x = x.op("MaxPool", kernel_shape=[2, 2], strides=[2, 2])
    return layer(gdn(layer(x, "quality.0"), "quality.1"), "quality.2").mean(0, 1, 2, 3)


def _patches(image: Value) -> Value:
    x = image
    for axis in (0, 1):
        last = (image.side(axis).op("Squeeze") - _SIDE).op("Max", 1)
        corners = image.graph.node("Range", 0, last, _STRIDE).op("Unsqueeze", [1])
        x = x.op("Gather", corners + list(range(_SIDE)), axis=2 * axis)
    return x.op("Transpose", perm=[0, 2, 4, 1, 3]).op("Reshape", [-1, 3, _SIDE, _SIDE])
