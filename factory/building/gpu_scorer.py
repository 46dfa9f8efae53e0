"""The actor on each GPU, which scores the images that CPU actors distort."""

import os
import time
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from factory.basics import device
from factory.basics.threads import limit_threads
from factory.cluster import plugins
from factory.images.pixels import Pixels

_BYTES_A_PIXEL = 200  # the metrics' working memory, roughly; a batch that does not fit is halved
MOST_REFERENCES = 64  # cached on one GPU; the dispatcher never assigns more


class GpuScorer:
    """Keeps references on its device, and scores in the largest batches that fit there."""

    def __init__(self, shipment: bytes = b"") -> None:
        plugins.receive(shipment)
        self._device = device.gpu_device()
        self._failure = device.why_gpu_fails()
        limit_threads(1)
        self._scorers: OrderedDict[str, Any] = OrderedDict()
        self._pixel_limit = float("inf")

    def failure(self) -> str | None:
        """Returns why the GPU cannot be used, or None if it works."""
        return self._failure

    def score(
        self, name: str, reference: Pixels, metrics: Sequence[str], images: np.ndarray
    ) -> tuple[list[dict[str, float]], float]:
        """The scores, and the seconds that they took."""
        started = time.monotonic()
        try:
            with device.full_precision(self._device):
                return self._score(name, reference, metrics, images), time.monotonic() - started
        except Exception:
            if device.why_gpu_fails():  # a CUDA error broke this process, so exit and be replaced
                os._exit(1)
            raise

    def _score(
        self, name: str, reference: Pixels, metrics: Sequence[str], images: np.ndarray
    ) -> list[dict[str, float]]:
        import torch

        scores: list[dict[str, float]] = []
        area = reference.shape[0] * reference.shape[1]
        while len(scores) < len(images):
            batch = images[len(scores) :][: self._batch_size(area)]
            try:
                scores += self._scorer(name, reference, metrics).score(list(batch))
            except torch.OutOfMemoryError:
                if len(batch) > 1:
                    self._pixel_limit = len(batch) // 2 * area
                elif other := next((key for key in self._scorers if key != name), None):
                    self.release(other)
                else:
                    raise
        return scores

    def release(self, name: str) -> None:
        self._scorers.pop(name, None)

    def _scorer(self, name: str, reference: Pixels, metrics: Sequence[str]) -> Any:
        from factory.metrics.batched import BatchScorer

        if name not in self._scorers:
            self._scorers[name] = BatchScorer(reference, metrics, self._device)
            if len(self._scorers) > MOST_REFERENCES:  # evict what dead actors left
                self._scorers.popitem(last=False)
        self._scorers.move_to_end(name)
        return self._scorers[name]

    def _batch_size(self, area: int) -> int:
        pixels = min(self._pixel_limit, self._free_bytes() / _BYTES_A_PIXEL)
        return max(int(pixels // area), 1)

    def _free_bytes(self) -> float:
        import torch

        if not self._device.startswith("cuda"):
            return _BYTES_A_PIXEL << 20
        cached = torch.cuda.memory_reserved() - torch.cuda.memory_allocated()
        return torch.cuda.mem_get_info()[0] + cached
