"""`models.networks.twoscale`, and `models.parts.detail_planes`."""

import numpy as np

from ..parts.detail_planes import LEAST_SIDE, RGB_TO_OPPONENT
from .builder import Value
from .layers import Weights, convolution, gelu, linear, spatial_mean
from .pictures import as_batch, pad_to

_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16


def raw_score(image: Value, weights: Weights) -> Value:
    outputs = stages(detail_planes(as_batch(pad_to(image, LEAST_SIDE))), weights)
    means = image.graph.joined([spatial_mean(x) for x in outputs], 1)
    return apply_head(means, image.graph.joined([spatial_mean(x * x) for x in outputs], 1), weights)


def apply_head(means: Value, squares: Value, weights: Weights, head: str = "head") -> Value:
    x = linear(means.graph.joined([means, (squares + 1e-4).op("Sqrt")], 1), weights, f"{head}.0")
    x = gelu(x.op("LayerNormalization", weights[f"{head}.1.weight"], weights[f"{head}.1.bias"]))
    return linear(gelu(linear(x, weights, f"{head}.3")), weights, f"{head}.5").mean(0, 1) + 0.5


def stages(planes: Value, weights: Weights, count: int = 3) -> list[Value]:
    x = planes
    outputs = []
    for stage in range(count):
        for layer, stride in ((0, 2), (3, 1)):
            name = f"stages.{stage}.{layer}"
            norm = f"stages.{stage}.{layer + 1}"
            gain = weights[f"{norm}.weight"] / np.sqrt(weights[f"{norm}.running_var"] + 1e-5)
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
        _compressed(fine, 4).op("SpaceToDepth", blocksize=2),
        coarse / coarse_contrast,
        _halved(fine_contrast).op("Log") - 1.0,
        coarse_contrast.op("Log") - 1.0,
        *(_compressed(chroma - _smoothed(chroma), 2) for chroma in (blue, red)),
        luma / 64.0 - 2.0,
        blue / 32.0,
        red / 32.0,
    ]
    return batch.graph.joined(planes, 1)


def _mixed(rgb: Value, row: np.ndarray) -> Value:
    return rgb.op("Conv", row.reshape(1, 3, 1, 1))


def _detail(plane: Value) -> tuple[Value, Value]:
    detail = plane - _smoothed(plane)
    return detail, _smoothed(detail.op("Abs")) + 0.4


def _smoothed(plane: Value) -> Value:
    padded = plane.op("Pad", [0, 0, 2, 2, 0, 0, 2, 2], mode="reflect")
    return padded.op("Conv", np.outer(_BINOMIAL, _BINOMIAL)[None, None])


def _halved(planes: Value) -> Value:
    return planes.op("AveragePool", kernel_shape=[2, 2], strides=[2, 2])


def _compressed(values: Value, knee: float) -> Value:
    return values * 2.0 / (values.op("Abs") + float(knee))
