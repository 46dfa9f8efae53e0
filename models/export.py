"""A whole model as one graph: `image`, uint8 (H, W, 3) → `score`."""

from typing import Any

import numpy as np
import onnx

from factory.basics.errors import UsageError

from .catalogue import ARCHITECTURES, architecture_of, resolve
from .files.model_file import ModelFile
from .graphs import borders, pictures, shipped, traced
from .graphs.builder import Graph, Value
from .trained import TrainedModel


def whole_graph(file: ModelFile, max_side: int | None) -> onnx.ModelProto:
    architecture = architecture_of(file)
    if not architecture.is_exportable:
        choices = ", ".join(name for name in ARCHITECTURES if ARCHITECTURES[name].is_exportable)
        raise UsageError(
            f"{file.location}: {architecture.name} cannot be exported; {choices} can, "
            "and so can timm's networks and your own"
        )
    model = TrainedModel(file, max_side)
    graph = Graph()
    image = graph.input("image", np.uint8, ["height", "width", 3]).floats()
    image = pictures.at_viewing_size(image, model.max_side) if model.max_side else image
    if file.description.settings.get("trim_borders"):
        image = borders.without_borders(image)
    score = pictures.to_scale(_raw_score(model, image), file.description.mapping)
    return graph.finished({"score": (score, [])})


def _raw_score(model: TrainedModel, image: Value) -> Value:
    if graph := model.architecture.graph:
        return resolve(graph)(image, model.file.arrays(), model.description.settings)
    if shipped.has_graph(model.file):
        return traced.raw_score(image, onnx.load(shipped.GRAPH), None)
    network: Any = model.network
    side = network.scored_side
    return traced.raw_score(image, traced.traced(network.module, side), side)
