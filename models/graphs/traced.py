"""The graph of a plain torch module: `torch.onnx.export`'s, over an image or its crops."""

import logging
import warnings
from typing import Any

from onnx import ModelProto

from factory.basics.errors import FactoryError

from .builder import OPSET, Value
from .pictures import as_batch, pad_to


def raw_score(image: Value, network: ModelProto, side: int | None) -> Value:
    """With a `side`, it is the mean over crops. Without, it is the whole image's first output."""
    batch = (_cover(pad_to(image, side), side) if side else as_batch(image)) / 255.0
    outputs = image.graph.call(network, batch).op("Reshape", [-1])
    return outputs.mean(0) if side else outputs.op("Gather", 0)


def _cover(image: Value, side: int) -> Value:
    x = image
    for axis in (0, 1):
        length = image.side(axis).op("Squeeze")
        count = (length + (side - 1)) / side
        numbers = image.graph.node("Range", 0, count, 1)
        corners = numbers * (length - side) / (count - 1).op("Max", 1)
        x = x.op("Gather", corners.op("Unsqueeze", [1]) + list(range(side)), axis=2 * axis)
    return x.op("Transpose", perm=[0, 2, 4, 1, 3]).op("Reshape", [-1, 3, side, side])


def traced(module: Any, side: int | None = None) -> ModelProto:
    """It takes any number of crops with this `side`, or else one image of any size."""
    import torch

    example = torch.zeros(2, 3, side, side) if side else torch.zeros(1, 3, 192, 256)
    free = dict.fromkeys([0] if side else [2, 3], torch.export.Dim.DYNAMIC)
    logger = logging.getLogger("torch.onnx")  # it warns of each operator of torchvision
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                module,
                (example,),
                input_names=["images"],
                dynamic_shapes=(free,),
                opset_version=OPSET,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise FactoryError(f"torch cannot export this network to ONNX: {cause}") from error
    finally:
        logger.setLevel(level)
    assert program  # it is None only for the exporter that torch has retired
    return program.model_proto
