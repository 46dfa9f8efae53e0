"""What sleeps in place of the work of `build` and `score`."""

import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import ray

from factory import images
from factory.building import reference_builder, scoring
from factory.building.search import LadderLevel
from factory.distortions.base import Distorted
from factory.distortions.encodings import JPEG
from factory.distortions.renderer import Renderer
from factory.images.decoder import ViewedImage
from factory.scoring.blind_model import Assessment

# Seconds for a 512×512 image: on a CPU as measured, and on a GPU as assumed.
RENDERING = 0.011
KERNELS = 0.016
METRICS_ON_GPU = 0.002
REFERENCE_ON_GPU = 0.2 / 968  # for each of its images
DECODING = 0.003
MODEL_ON_CPU = 0.084
PREPARING = 0.004
MODEL_ON_GPU = 0.003

IMAGES_A_REFERENCE = 160


def install(gpu_slowdown: float) -> None:
    rng = np.random.default_rng(0)

    def render(renderer: Renderer, steps: object) -> Distorted:
        time.sleep(RENDERING)
        return Distorted(b"stand-in", JPEG, rng.integers(256, size=(8, 8, 3), dtype=np.uint8))

    def decode(*_: object) -> ViewedImage:
        time.sleep(DECODING)
        return ViewedImage(np.zeros((8, 8, 3), np.uint8), (8, 8))

    class Kernels:
        def __init__(self, reference: object, metrics: Sequence[str]) -> None:
            self._metrics = metrics

        def score(self, image: object) -> dict[str, float]:
            time.sleep(KERNELS)
            return dict.fromkeys(self._metrics, rng.uniform(0.5, 1))

    class OnGpu:
        def __init__(self, reference: object, metrics: Sequence[str], device: str) -> None:
            time.sleep(gpu_slowdown * REFERENCE_ON_GPU * IMAGES_A_REFERENCE)
            self._metrics = metrics

        def score(self, batch: list) -> list[dict[str, float]]:
            time.sleep(gpu_slowdown * METRICS_ON_GPU * len(batch))
            return [dict.fromkeys(self._metrics, rng.uniform(0.5, 1)) for _ in batch]

    Renderer.render = render
    reference_builder.LevelScale = lambda pixels, sees_colour: lambda image: 0
    reference_builder.find_ladder = lambda *arguments: [LadderLevel(1.0)] * len(arguments[4])
    scoring.Scorer = Kernels
    images.decode_to_view = decode
    if ray.get_gpu_ids():
        from factory.metrics import batched

        batched.BatchScorer = OnGpu


class SimulatedModel:
    max_side = 0

    def __init__(self, gpu_slowdown: float) -> None:
        self._gpu_slowdown = gpu_slowdown

    @property
    def batch_size(self) -> int:
        return 32 if _has_gpu() else 1

    def identity(self) -> dict[str, Any]:
        return {}

    def prepare(self, image: np.ndarray) -> np.ndarray:
        time.sleep(PREPARING * _has_gpu())
        return image

    def assess_batch(self, prepared: Sequence[Any], with_faults: bool) -> list[Assessment]:
        # On a CPU, the model and the decoding share one core, and so cannot overlap.
        each = self._gpu_slowdown * MODEL_ON_GPU if _has_gpu() else MODEL_ON_CPU + DECODING
        time.sleep(each * len(prepared))
        return [Assessment(50.0, {})] * len(prepared)


@cache
def _has_gpu() -> bool:
    return bool(ray.get_gpu_ids())
