"""The graph of `models.networks.eonss`."""

from typing import Any

from ..parts.eonss_definition import POOLING, SIDE, STAGES, STRIDE
from .builder import Value
from .layers import Weights, convolution
from .pictures import pad_to


def raw_score(image: Value, weights: Weights, settings: dict[str, Any]) -> Value:
    def layer(x: Value, name: str, stride: int = 1, pad: int = 0) -> Value:
        return convolution(x, weights[f"{name}.weight"], weights[f"{name}.bias"], stride, pad)

    def gdn(x: Value, name: str) -> Value:
        gamma = weights[f"{name}.gamma"].T[..., None, None]
        return x / convolution(x * x, gamma, weights[f"{name}.beta"]).op("Sqrt")

    x = _patches(pad_to(image, SIDE)) / 255.0
    for number, stage in enumerate(STAGES):
        x = layer(x, f"features.{number}.0", stage.stride, stage.pad)
        x = gdn(x, f"features.{number}.1")
        x = x.op("MaxPool", kernel_shape=[POOLING] * 2, strides=[POOLING] * 2)
    return layer(gdn(layer(x, "quality.0"), "quality.1"), "quality.2").mean(0, 1, 2, 3)


def _patches(image: Value) -> Value:
    x = image
    for axis in (0, 1):
        last = (image.side(axis).op("Squeeze") - SIDE).op("Max", 1)
        corners = image.graph.node("Range", 0, last, STRIDE).op("Unsqueeze", [1])
        x = x.op("Gather", corners + list(range(SIDE)), axis=2 * axis)
    return x.op("Transpose", perm=[0, 2, 4, 1, 3]).op("Reshape", [-1, 3, SIDE, SIDE])
