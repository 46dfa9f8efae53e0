"""The shipped `resnet18` on a CPU. Its quantised graph is made at release, and ships beside it."""

from typing import Any

import numpy as np

from factory.images.pixels import Pixels

from ..files.model_file import ModelFile, read_shipped, shipped_file
from ..files.scale import to_scale
from ..parts.tiling import TILE, tiles
from .runtime import session

NAME = "resnet18"
GRAPH = shipped_file(NAME).with_suffix(".onnx")


class GraphEngine:
    """`Resnet18Network.assess`, from a graph of its module."""

    def __init__(self, graph: Any, mapping: tuple[float, ...] | None) -> None:
        self._session = session(graph)
        self._mapping = mapping

    def assess(self, image: Pixels) -> tuple[float, list[float]]:
        pieces = tiles(image, TILE)
        outputs = np.mean([self._session.run(None, feed(tile))[0][0] for tile in pieces], axis=0)
        severities = (1 + np.tanh(outputs[1:] / 2)) / 2
        return float(to_scale(outputs[0].astype(float), self._mapping)), severities.tolist()


def feed(image: Pixels) -> dict[str, np.ndarray]:
    return {"images": image.transpose(2, 0, 1)[None].astype(np.float32, order="C") / 255}


def has_graph(file: ModelFile) -> bool:
    return GRAPH.exists() and file.content == read_shipped(NAME).content


def engine_for(file: ModelFile) -> GraphEngine | None:
    """Any other weights are scored by torch."""
    return GraphEngine(GRAPH, file.description.mapping) if has_graph(file) else None
