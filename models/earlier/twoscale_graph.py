"""The graphs of `twoscale` and of `detail_planes`."""

from typing import Any

import numpy as np

from ..graphs.builder import Value
from ..graphs.layers import Weights, convolution, gelu, linear, spatial_mean
from ..graphs.pictures import as_batch, pad_to
from . import twoscale_definition as definition
from .detail_planes import LEAST_SIDE
from .twoscale_definition import RGB_TO_OPPONENT

_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16  # OpenCV's Gaussian of five taps


def raw_score(image: Value, weights: Weights, settings: dict[str, Any]) -> Value:
    outputs = stages(detail_planes(as_batch(pad_to(image, LEAST_SIDE))), weights)
    means = image.graph.joined([spatial_mean(x) for x in outputs], 1)
    return apply_head(means, image.graph.joined([spatial_mean(x * x) for x in outputs], 1), weights)


def apply_head(means: Value, squares: Value, weights: Weights, head: str = "head") -> Value:
    roots = (squares + definition.LEAST_SQUARE).op("Sqrt")
    x = linear(means.graph.joined([means, roots], 1), weights, f"{head}.0")
    x = gelu(x.op("LayerNormalization", weights[f"{head}.1.weight"], weights[f"{head}.1.bias"]))
    x = gelu(linear(x, weights, f"{head}.3"))
    return linear(x, weights, f"{head}.5").mean(0, 1) + definition.MIDDLE_SCORE


def stages(planes: Value, weights: Weights, count: int = 3) -> list[Value]:
    x = planes
    outputs = []
    for stage in range(count):
        for layer, stride in zip((0, 3), definition.STRIDES, strict=True):
            name = f"stages.{stage}.{layer}"
            norm = f"stages.{stage}.{layer + 1}"
            variance = weights[f"{norm}.running_var"] + definition.NORM_EPSILON
            gain = weights[f"{norm}.weight"] / np.sqrt(variance)
            bias = weights[f"{norm}.bias"] - gain * weights[f"{norm}.running_mean"]
            folded = weights[f"{name}.weight"] * gain[:, None, None, None]
            x = convolution(x, folded, bias, stride).op("Relu")
        outputs.append(x)
    return outputs


def detail_planes(batch: Value) -> Value:
    rgb = batch.op("Slice", [0, 0], batch.op("Shape", start=2) / 2 * 2, [2, 3])
    luma, blue, red = (_mixed(_halved(rgb), row) for row in RGB_TO_OPPONENT)
    fine, fine_contrast = _detail(_mixed(rgb, RGB_TO_OPPONENT[0]))
    coarse, coarse_contrast = _detail(luma)
    planes = [
        (fine / fine_contrast).op("SpaceToDepth", blocksize=2),
        _compressed(fine, definition.LUMA_KNEE).op("SpaceToDepth", blocksize=2),
        coarse / coarse_contrast,
        _halved(fine_contrast).op("Log") - definition.LOG_CONTRAST_CENTRE,
        coarse_contrast.op("Log") - definition.LOG_CONTRAST_CENTRE,
        *(
            _compressed(chroma - _smoothed(chroma), definition.CHROMA_KNEE)
            for chroma in (blue, red)
        ),
        luma / definition.LUMA_UNIT - definition.LUMA_CENTRE,
        blue / definition.CHROMA_UNIT,
        red / definition.CHROMA_UNIT,
    ]
    return batch.graph.joined(planes, 1)


def _mixed(rgb: Value, row: np.ndarray) -> Value:
    return rgb.op("Conv", row.reshape(1, 3, 1, 1))


def _detail(plane: Value) -> tuple[Value, Value]:
    detail = plane - _smoothed(plane)
    return detail, _smoothed(detail.op("Abs")) + definition.LEAST_CONTRAST


def _smoothed(plane: Value) -> Value:
    padded = plane.op("Pad", [0, 0, 2, 2, 0, 0, 2, 2], mode="reflect")
    return padded.op("Conv", np.outer(_BINOMIAL, _BINOMIAL)[None, None])


def _halved(planes: Value) -> Value:
    return planes.op("AveragePool", kernel_shape=[2, 2], strides=[2, 2])


def _compressed(values: Value, knee: float) -> Value:
    return values * 2.0 / (values.op("Abs") + knee)
