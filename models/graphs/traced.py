"""The graph of `models.networks.module`: `torch.onnx.export`'s, over the crops of an image."""

import logging
import warnings
from typing import Any

from onnx import ModelProto

from factory.basics.errors import FactoryError

from .builder import OPSET, Value
from .pictures import pad_to


def raw_score(image: Value, module: Any, side: int) -> Value:
    crops = _cover(pad_to(image, side), side) / 255.0
    return image.graph.call(_traced(module, side), crops).op("Reshape", [-1]).mean(0)


def _cover(image: Value, side: int) -> Value:
    x = image
    for axis in (0, 1):
        length = image.side(axis).op("Squeeze")
        count = (length + (side - 1)) / side
        numbers = image.graph.node("Range", 0, count, 1)
        corners = numbers * (length - side) / (count - 1).op("Max", 1)
        x = x.op("Gather", corners.op("Unsqueeze", [1]) + list(range(side)), axis=2 * axis)
    return x.op("Transpose", perm=[0, 2, 4, 1, 3]).op("Reshape", [-1, 3, side, side])


def _traced(module: Any, side: int) -> ModelProto:
    import torch

    logger = logging.getLogger("torch.onnx")  # it warns of each operator of torchvision
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                module,
                (torch.zeros(2, 3, side, side),),
                dynamic_shapes=({0: torch.export.Dim("crops")},),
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
