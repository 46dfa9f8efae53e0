"""A whole model as one graph: `image`, uint8 (H, W, 3) → `score`."""

from collections.abc import Callable

import numpy as np
from onnx import ModelProto

from factory.basics.errors import UsageError

from ..files.model_file import ModelFile
from . import borders, eonss, photo, pictures, twoscale
from .builder import Graph, Value

_NETWORKS: dict[str, Callable[..., Value]] = {
    "photo": photo.raw_score,
    "twoscale": twoscale.raw_score,
    "eonss": eonss.raw_score,
}


def check_exportable(model: ModelFile) -> None:
    architecture = model.description.architecture
    if architecture not in _NETWORKS:
        choices = ", ".join(_NETWORKS)
        raise UsageError(f"{model.location}: {architecture} cannot be exported; {choices} can")


def whole_graph(model: ModelFile, max_side: int) -> ModelProto:
    graph = Graph()
    image = graph.input("image", np.uint8, ["height", "width", 3]).floats()
    image = pictures.at_viewing_size(image, max_side) if max_side else image
    if model.description.settings.get("trim_borders"):
        image = borders.without_borders(image)
    options = {key: value for key, value in model.description.settings.items() if key == "blend"}
    raw = _NETWORKS[model.description.architecture](image, model.arrays(), **options)
    return graph.finished({"score": (pictures.to_scale(raw, model.description.mapping), [])})
