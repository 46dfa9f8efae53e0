"""What happens to an image before a network, and to its score after it."""

from factory.images.viewing import REDUCTIONS

from ..files import scale
from .builder import Value


def at_viewing_size(image: Value, max_side: int) -> Value:
    """As `factory.images.viewing`, on (H, W, 3) floats."""
    graph = image.graph
    sides = image.op("Shape", end=2)
    factor = graph.node("Identity", [1])
    for n in REDUCTIONS:
        factor = sides.op("ReduceMax").op("GreaterOrEqual", n * max_side).op("Where", [n], factor)
    reduced = (sides + factor - 1) / factor
    padded = image.op("Pad", graph.joined([[0, 0, 0], reduced * factor - sides, [0]]), mode="edge")
    rows, columns = (reduced.op("Gather", [axis]) for axis in (0, 1))
    blocks = padded.op("Reshape", graph.joined([rows, factor, columns, factor, [3]]))
    means = (blocks.mean(1).mean(2) + 0.5).op("Floor")
    longest = reduced.op("ReduceMax")
    wanted = ((reduced * longest.op("Min", [max_side]) + longest / 2) / longest).op("Max", [1])
    pillows = {"mode": "cubic", "cubic_coeff_a": -0.5, "antialias": 1, "exclude_outside": 1}
    planes = means.op("Transpose", perm=[2, 0, 1]).op("Unsqueeze", [0])
    for size in ([rows, wanted.op("Gather", [1])], [wanted]):  # Pillow rounds after each axis
        resized = planes.op("Resize", None, None, graph.joined([[1, 3], *size]), **pillows)
        planes = (resized + 0.5).op("Floor").op("Clip", 0.0, 255.0)
    return planes.op("Squeeze", [0]).op("Transpose", perm=[1, 2, 0])


def pad_to(image: Value, side: int) -> Value:
    """As `models.parts.tiling.pad_to`. ONNX's own reflection cannot be longer than the image."""
    for axis in (0, 1):
        length = image.side(axis).op("Squeeze")
        period = ((length - 1) * 2).op("Max", 1)
        places = image.graph.node("Range", 0, length.op("Max", side), 1).op("Mod", period)
        image = image.op("Gather", places.op("Min", period - places), axis=axis)
    return image


def as_batch(image: Value) -> Value:
    return image.op("Transpose", perm=[2, 0, 1]).op("Unsqueeze", [0])


def to_scale(raw: Value, mapping: tuple[float, ...] | None) -> Value:
    return scale.to_scale(raw, mapping, tanh=lambda x: x.op("Tanh"))
