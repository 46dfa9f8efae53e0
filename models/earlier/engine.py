"""`photo` and `large` on a CPU, through ONNX Runtime, which starts and runs faster than torch.

Each call takes one core, and several threads may call at once.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from factory.faults import FAULTS
from factory.images.pixels import Pixels
from factory.storage.pretrained import SIGLIP

from ..files.model_file import ModelFile
from ..graphs import pictures
from ..graphs.builder import Graph
from ..graphs.layers import Weights
from ..graphs.runtime import session
from ..parts.tiling import TILE, pad_to, tiles
from . import photo_graph, siglip_definition, siglip_graph
from .detail_planes import CHANNELS, LEAST_SIDE, detail_planes
from .photo_definition import FEATURES

_MOMENTS = [FEATURES // 2 + 3, 2]
_EMBEDDING = [siglip_definition.WIDTH, 2]


class OnnxEngine:
    def __init__(self, file: ModelFile) -> None:
        weights = file.arrays()
        own = {name.removeprefix("features."): value for name, value in weights.items()}
        self._inputs = {"moments": feature_engine(own)}
        graph = Graph()
        moments = graph.input("moments", np.float32, _MOMENTS)
        embedding = None
        if "siglip.scale" in weights:
            self._inputs["embedding"] = siglip_engine()
            embedding = graph.input("embedding", np.float32, _EMBEDDING)
        blend = file.description.settings.get("blend", 1)
        raw, severities = photo_graph.assessment(moments, weights, blend, embedding)
        score = pictures.to_scale(raw, file.description.mapping)
        self._heads = session(
            graph.finished({"score": (score, []), "faults": (severities, [len(FAULTS)])})
        )

    def assess(self, image: Pixels) -> tuple[float, list[float]]:
        inputs = {name: compute(image) for name, compute in self._inputs.items()}
        score, severities = self._heads.run(None, inputs)
        return float(score), severities.tolist()


@cache
def siglip_engine() -> Callable[[Pixels], np.ndarray]:
    graph = Graph()
    patches = graph.input("patches", np.uint8, ["patches", "values"])
    embedding = siglip_graph.embedding(patches, SIGLIP.load())
    network = session(graph.finished({"embedding": (embedding, _EMBEDDING)}))
    return lambda image: network.run(None, {"patches": siglip_definition.patches(image)})[0]


def feature_engine(weights: Weights) -> Callable[[Pixels], np.ndarray]:
    graph = Graph()
    batch = pictures.as_batch(graph.input("image", np.uint8, ["height", "width", 3])).floats()
    planes = pictures.as_batch(graph.input("planes", np.float32, ["rows", "columns", CHANNELS]))
    network = session(
        graph.finished({"moments": (photo_graph.moments(batch, planes, weights), _MOMENTS)})
    )

    def moments(image: Pixels) -> np.ndarray:
        pieces = map(np.ascontiguousarray, tiles(pad_to(image, LEAST_SIDE), TILE))
        inputs = ({"image": tile, "planes": detail_planes(tile)} for tile in pieces)
        return np.mean([network.run(None, each)[0] for each in inputs], axis=0)

    return moments
