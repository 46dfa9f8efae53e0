"""What sleeps in place of the work of `build` and `score`."""

import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import ray

from factory import images
from factory.building import samples
from factory.building.search import LadderLevel
from factory.dataset.stores import ImageStore
from factory.distortions.base import Distorted
from factory.distortions.encodings import JPEG
from factory.distortions.renderer import Renderer
from factory.images.decoder import ViewedImage
from factory.labels import method_scorer
from factory.scoring.blind_model import Assessment

# Seconds for a 512×512 image: on a CPU as measured, and on a GPU as assumed.
RENDERING = 0.010
KERNELS = 0.009
RESNET_ON_CPU = 0.088
RESNET_ON_GPU = 0.002
DECODING = 0.003
MODEL_ON_CPU = 0.203
PREPARING = 0.004
MODEL_ON_GPU = 0.003

IMAGES_A_REFERENCE = 80
SIDE = 176


def install(gpu_slowdown: float) -> None:
    rng = np.random.default_rng(0)
    blank = np.zeros((SIDE, SIDE, 3), np.uint8)

    def render(renderer: Renderer, steps: object) -> Distorted:
        time.sleep(RENDERING)
        return Distorted(b"stand-in", JPEG, rng.integers(256, size=(8, 8, 3), dtype=np.uint8))

    def decode(*_: object) -> ViewedImage:
        time.sleep(DECODING)
        return ViewedImage(blank[:8, :8], (8, 8))

    def decode_stored(*_: object) -> Distorted:
        time.sleep(DECODING)
        return Distorted(blank, JPEG)

    class OnCpu:
        def __init__(self, reference: object, metrics: Sequence[str], **_: object) -> None:
            self._metrics = metrics

        def score(self, image: object) -> dict[str, float]:
            # On a CPU, the network and the decoding share one core, and so cannot overlap.
            time.sleep(RESNET_ON_CPU + DECODING if "resnet_dc" in self._metrics else KERNELS)
            return dict.fromkeys(self._metrics, rng.uniform(0.5, 1))

    def on_gpu(metric: object, pairs: Sequence[object], device: str) -> list[float]:
        time.sleep(gpu_slowdown * RESNET_ON_GPU * (len(pairs) + 1))  # and their reference
        return rng.uniform(0.5, 1, len(pairs)).tolist()

    Renderer.render = render
    samples.LevelScale = lambda pixels, sees_colour: lambda image: 0
    samples.find_ladder = lambda *arguments: [LadderLevel(1.0)] * len(arguments[4])
    samples.Scorer = method_scorer.Scorer = OnCpu
    ImageStore.image = decode_stored
    images.decode_to_view = decode
    if ray.get_gpu_ids():
        from factory.metrics import batched

        batched.score_batch = on_gpu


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
