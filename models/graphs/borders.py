"""The graph of `models.parts.borders`, on (H, W, 3) floats."""

from onnx import TensorProto

from ..parts.borders import EDGE, FLAT, LEAST_LEFT, RINGING, STRIDE
from .builder import Value

_END = 1 << 40  # beyond any side


def without_borders(image: Value) -> Value:
    turned = _without_bars(image).op("Transpose", perm=[1, 0, 2])
    return _without_bars(turned).op("Transpose", perm=[1, 0, 2])


def _without_bars(image: Value) -> Value:
    columns = image.op("Slice", [0], [_END], [1], [STRIDE])
    from_top = _deviations(columns)
    from_bottom = _deviations(columns.op("Slice", [-1], [-_END], [0], [-1]))
    height = image.side(0)
    top = _bar_height(from_top)
    bottom = height - _bar_height(from_bottom)
    are_flat = from_top.op("Max", from_bottom).op("Gather", [0]).op("LessOrEqual", FLAT)
    is_cut = are_flat.op("And", (bottom - top).op("GreaterOrEqual", LEAST_LEFT))
    return image.op("Slice", is_cut.op("Where", top, [0]), is_cut.op("Where", bottom, height), [0])


def _deviations(rows: Value) -> Value:
    return (rows - rows.op("Gather", 0).mean(0)).op("Abs").mean(1, 2)


def _bar_height(deviations: Value) -> Value:
    flat_rows = deviations.op("Greater", FLAT).op("Cast", to=TensorProto.FLOAT).op("ArgMax")
    before = deviations.graph.joined([deviations.op("Gather", [0]), deviations])
    steps = deviations - before.op("Slice", [0], [-1])
    near = steps.op("Slice", flat_rows, flat_rows + RINGING)
    return near.op("ReduceMax").op("Greater", EDGE).op("Where", flat_rows + near.op("ArgMax"), [0])
