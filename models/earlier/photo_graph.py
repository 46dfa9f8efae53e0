"""The graph of `photo` with its features, and the head that `large` adds."""

from typing import Any

import numpy as np

from factory.faults import FAULTS

from ..graphs.builder import Value
from ..graphs.layers import Weights, convolution, gelu, linear, spatial_mean
from ..graphs.pictures import as_batch, pad_to
from . import photo_definition as definition
from . import twoscale_graph
from .detail_planes import LEAST_SIDE
from .imagenet import INPUT_CENTRE, INPUT_UNIT, lite0_blocks
from .photo_definition import FEATURES, FINE, TYPICAL


def raw_score(image: Value, weights: Weights, settings: dict[str, Any]) -> Value:
    blend = settings.get("blend", 1)
    batch = as_batch(pad_to(image, LEAST_SIDE))
    own = {name.removeprefix("features."): value for name, value in weights.items()}
    return assessment(moments(batch, twoscale_graph.detail_planes(batch), own), weights, blend)[0]


def moments(batch: Value, planes: Value, weights: Weights) -> Value:
    """The mean and the mean square of each channel, as (channels, 2)."""
    outputs = twoscale_graph.stages(planes, weights, definition.STAGES)
    x = (batch - INPUT_CENTRE) / INPUT_UNIT
    for number, block in enumerate(lite0_blocks()[: definition.BLOCKS[-1] + 1]):
        y = x
        for layer in block.layers[:-1]:
            y = convolution(y, *layer).op("Clip", 0.0, 6.0)
        y = convolution(y, *block.layers[-1])
        x = y + x if block.is_residual else y
        outputs += [x] if number in definition.BLOCKS else []
    outputs.append(batch - definition.MID_GREY)
    rows = [batch.graph.joined([spatial_mean(y), spatial_mean(y * y)]) for y in outputs]
    return batch.graph.joined(rows, 1).op("Transpose")


def assessment(
    moments: Value, weights: Weights, blend: int, embedding: Value | None = None
) -> tuple[Value, Value]:
    """The raw score, and each fault's severity from 0 to 1. `large` has an embedding too."""

    def mlp(name: str, x: Value) -> Value:
        hidden = gelu(linear(gelu(linear(x, weights, f"{name}.0")), weights, f"{name}.2"))
        return linear(hidden, weights, f"{name}.4")

    def ridge(name: str, x: Value) -> Value:
        column = definition.LINEAR_UNIT * weights[f"{name}.weight"][:, None]
        return x.op("MatMul", column) + weights[f"{name}.bias"]

    x = _standardised(moments, weights)
    fine = _columns(x, 0, FINE)
    deep = _columns(x, FINE, FEATURES)
    details = [mlp(f"detail.{n}", fine) for n in range(definition.DETAIL_HEADS)]
    detail = moments.graph.node("Mean", *details) + TYPICAL
    means, squares = (
        moments.op("Slice", [0, n], [definition.STAGE_CHANNELS, n + 1]).op("Transpose")
        for n in (0, 1)
    )
    of_twoscale = twoscale_graph.apply_head(means, squares, weights, "twoscale.head")
    digital = detail + (of_twoscale - detail) * definition.TWOSCALE_SHARE
    severities = _columns(mlp("faults", deep), 0, len(FAULTS)).op("Sigmoid")
    blur, colour = (_columns(severities, n, n + 1) for n in map(FAULTS.index, ("blur", "colour")))
    shares = definition.BLENDS[blend]
    as_photograph = (
        ridge("scene", deep) * shares.scene
        + shares.base
        + digital * shares.digital
        - (blur - definition.PLAIN_BLUR).op("Relu") * definition.BLUR_COST
        - colour * shares.colour_cost
    )
    adjustment = ridge("adjustment", x)
    if embedding:
        seen = (embedding.op("Reshape", [1, -1]) - weights["siglip.mean"]) / weights["siglip.unit"]
        as_photograph += ridge("siglip.damage", seen) * weights["siglip.scale"]
        adjustment += ridge("siglip.adjustment", seen)
    damage = mlp("gate", fine).op("Relu")
    score = digital + (as_photograph - digital) * (damage / -definition.GATE_WIDTH).op("Exp")
    score = (score - TYPICAL) * weights["gain"] + TYPICAL + adjustment
    mean, square = (moments.op("Slice", [-3, n], [FEATURES, n + 1]) for n in (0, 1))
    variance = (square - mean * mean).mean(0, 1).op("Relu")
    blankness = (variance / -(definition.BLANK_DEVIATION**2)).op("Exp")
    return (score - score * blankness).mean(0, 1), severities.mean(0)


def _standardised(moments: Value, weights: Weights) -> Value:
    mean, square = (moments.op("Slice", [0, n], [-3, n + 1]) for n in (0, 1))
    x = moments.graph.joined([mean, square.op("Sqrt")], 1).op("Reshape", [1, -1])
    powers = np.where(np.arange(FEATURES) < FINE, 0.5, 0.0)
    x = x / (x.op("Abs") + definition.ROOT_KNEE).op("Pow", powers)
    limit = definition.MOST_DEVIATIONS
    return ((x - weights["standard.mean"]) / weights["standard.unit"]).op("Clip", -limit, limit)


def _columns(x: Value, first: int, end: int) -> Value:
    return x.op("Slice", [first], [end], [1])
