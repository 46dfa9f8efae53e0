"""Scoring on GPU actors, for the CPU actors that distort.

Each CPU actor keeps at most `IN_FLIGHT` batches on their way, which bounds the object store.
"""

import os
import time
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import ray
from ray.exceptions import RayError

from factory.basics import device
from factory.basics.progress import SILENT
from factory.basics.threads import limit_threads
from factory.building.scoring import Rendered, Scored
from factory.cluster import connection, demand, plugins
from factory.cluster.pool import last_line
from factory.images.pixels import Pixels, checksum

IN_FLIGHT = 2
_BATCH_PIXELS = 1 << 23
_BYTES_A_PIXEL = 200  # a rough figure for the metrics' working memory; halving corrects it
_MOST_REFERENCES = 64


class DeviceScorer:
    """Keeps references on its device, and scores in the largest batches that fit there."""

    def __init__(self, shipment: bytes = b"") -> None:
        plugins.receive(shipment)
        self._device, self._failure = device.gpu_name(), device.why_gpu_fails()
        limit_threads(1)
        self._scorers: OrderedDict[str, Any] = OrderedDict()
        self._pixel_limit = float("inf")

    def is_usable(self) -> bool:
        return self._failure is None

    def score(
        self, name: str, reference: Pixels, metrics: Sequence[str], images: np.ndarray
    ) -> list[dict[str, float]]:
        try:
            with device.full_precision(self._device):
                return self._score(name, reference, metrics, images)
        except Exception:
            if device.why_gpu_fails():
                os._exit(
                    1
                )  # a CUDA error stays with its process; those who borrowed it get another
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
            if len(self._scorers) > _MOST_REFERENCES:  # those of actors that died
                self._scorers.popitem(last=False)
        self._scorers.move_to_end(name)
        return self._scorers[name]

    def _batch_size(self, area: int) -> int:
        pixels = min(self._pixel_limit, self._free_bytes() / _BYTES_A_PIXEL)
        return max(int(pixels // area), 1)

    def _free_bytes(self) -> float:
        import torch

        if self._device == "cpu":
            return _BYTES_A_PIXEL << 20
        cached = torch.cuda.memory_reserved() - torch.cuda.memory_allocated()
        return torch.cuda.mem_get_info()[0] + cached


_ScorerActor: Any = ray.remote(num_gpus=1, num_cpus=0)(DeviceScorer)


@ray.remote(num_cpus=0)
class _Dispatcher:
    """Keeps one scorer on each GPU, as GPUs come and go, and lends them in turn."""

    def __init__(self, shipment: bytes) -> None:
        self._shipment = shipment
        self._scorers: deque[tuple[Any, ray.ObjectRef]] = deque()  # with their greetings

    def lend(self, lost: Any = None) -> Any:
        """A scorer that has started, or None if there is none yet."""
        self._scorers = deque(pair for pair in self._scorers if pair[0] != lost)
        if lost:
            ray.kill(lost)
        # The one that is left pending makes an autoscaler add a GPU, if it may.
        while len(self._scorers) <= ray.cluster_resources().get("GPU", 0):
            scorer = _ScorerActor.remote(self._shipment)
            self._scorers.append((scorer, scorer.is_usable.remote()))
        greetings = [greeting for _, greeting in self._scorers]
        started = ray.wait(greetings, num_returns=len(greetings), timeout=0)[0]
        for _ in greetings:
            self._scorers.rotate()
            scorer, greeting = self._scorers[0]
            try:
                if greeting in started and ray.get(greeting):
                    return scorer
            except RayError:
                return self.lend(lost=scorer)
        return None


@dataclass(frozen=True)
class ScoreOnDevices:
    dispatcher: Any

    def __call__(
        self, reference: Pixels, metrics: Sequence[str], images: Iterable[Rendered]
    ) -> Scored:
        name, shared = checksum(reference), ray.put(reference)
        scorer, stream = self._borrow(), iter(images)
        size = min(max(_BATCH_PIXELS * 3 // reference.size, 1), 32)
        waiting: deque[tuple[list[Rendered], ray.ObjectRef]] = deque()

        def send(batch: list[Rendered]) -> tuple[list[Rendered], ray.ObjectRef]:
            pixels = np.stack([rendered.image.pixels for rendered in batch])
            return batch, scorer.score.remote(name, shared, metrics, pixels)

        losses = 0
        while (batch := list(islice(stream, size))) or waiting:
            if batch:
                waiting.append(send(batch))
            while waiting and (len(waiting) >= IN_FLIGHT or not batch):
                try:
                    scores = ray.get(waiting[0][1])
                except RayError as error:
                    losses += 1
                    if isinstance(error, ray.exceptions.RayTaskError) or losses > 3:
                        raise RuntimeError(f"scoring on a GPU: {last_line(error)}") from None
                    scorer = self._borrow(lost=scorer)
                    waiting = deque(send(unscored) for unscored, _ in waiting)
                else:
                    yield from zip(waiting.popleft()[0], scores, strict=True)
        scorer.release.remote(name)

    def _borrow(self, lost: Any = None) -> Any:
        wait = demand.Wait("a GPU that works", SILENT, "; --no-gpu does without")
        while not (scorer := ray.get(self.dispatcher.lend.remote(lost))):
            lost = None
            wait.check()
            time.sleep(0.5)
        return scorer


@contextmanager
def device_scoring() -> Iterator[ScoreOnDevices]:
    here = connection.on_node(ray.get_runtime_context().get_node_id())
    dispatcher = _Dispatcher.options(label_selector=here).remote(plugins.shipment())  # type: ignore[attr-defined]
    try:
        yield ScoreOnDevices(dispatcher)
    finally:
        ray.kill(dispatcher)  # its scorers end with it
