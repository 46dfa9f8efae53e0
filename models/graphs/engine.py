"""`photo` and `large` on a CPU, through ONNX Runtime, which starts and runs faster than torch.

Each call takes one core, and several threads may call at once.
"""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from factory.basics.process import environment
from factory.distortions.faults import FAULTS
from factory.images.pixels import Pixels
from factory.storage.pretrained import SIGLIP

from ..parts import siglip_definition
from ..parts.detail_planes import CHANNELS, LEAST_SIDE, detail_planes
from ..parts.photo_definition import FEATURES, TILE
from ..parts.tiling import pad_to, tiles
from . import photo, pictures, siglip
from .builder import Graph
from .layers import Weights

_MOMENTS = [FEATURES // 2 + 3, 2]
_EMBEDDING = [siglip_definition.WIDTH, 2]


class OnnxEngine:
    def __init__(
        self, weights: Weights, settings: dict[str, Any], mapping: tuple[float, ...] | None
    ) -> None:
        own = {name.removeprefix("features."): value for name, value in weights.items()}
        self._inputs = {"moments": feature_engine(own)}
        graph = Graph()
        moments = graph.input("moments", np.float32, _MOMENTS)
        embedding = None
        if "siglip.scale" in weights:
            self._inputs["embedding"] = siglip_engine()
            embedding = graph.input("embedding", np.float32, _EMBEDDING)
        raw, severities = photo.assessment(moments, weights, settings.get("blend", 1), embedding)
        score = pictures.to_scale(raw, mapping)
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
    embedding = siglip.embedding(patches, SIGLIP.load())
    network = session(graph.finished({"embedding": (embedding, _EMBEDDING)}))
    return lambda image: network.run(None, {"patches": siglip_definition.patches(image)})[0]


def feature_engine(weights: Weights) -> Callable[[Pixels], np.ndarray]:
    graph = Graph()
    batch = pictures.as_batch(graph.input("image", np.uint8, ["height", "width", 3])).floats()
    planes = pictures.as_batch(graph.input("planes", np.float32, ["rows", "columns", CHANNELS]))
    network = session(
        graph.finished({"moments": (photo.moments(batch, planes, weights), _MOMENTS)})
    )

    def moments(image: Pixels) -> np.ndarray:
        pieces = map(np.ascontiguousarray, tiles(pad_to(image, LEAST_SIDE), TILE))
        inputs = ({"image": tile, "planes": detail_planes(tile)} for tile in pieces)
        return np.mean([network.run(None, each)[0] for each in inputs], axis=0)

    return moments


def session(graph: Any) -> Any:
    # Without this variable, which it reads on import, ONNX Runtime reports its use to Microsoft.
    with environment(ORT_DISABLE_TELEMETRY=os.environ.get("ORT_DISABLE_TELEMETRY", "1")):
        import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # it would keep a plan for every size of image
    return onnxruntime.InferenceSession(
        graph.SerializeToString(), options, ["CPUExecutionProvider"]
    )
