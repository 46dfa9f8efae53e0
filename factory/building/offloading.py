"""A CPU actor's side of scoring on a GPU, with the CPU kernels as the fallback."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import ray
from ray.exceptions import GetTimeoutError, RayActorError, RayError

from factory.basics.timing import spent_on
from factory.building.scoring import (
    KERNELS,
    KERNELS_COST,
    TORCH,
    RenderedImage,
    ScoredRendering,
    score_on_cpu,
)
from factory.cluster.traces import Trace
from factory.cluster.waiting import START_SECONDS
from factory.images.pixels import Pixels, checksum

_IN_FLIGHT = 2  # batches sent but not yet scored; this bounds the object store's use
_BATCH_PIXELS = 1 << 23
_GRACE = 0.5  # seconds, for the GPU to prepare the reference


class Offloader:
    """The `ScoringBackend` for one reference. Afterwards, `used` names the backends that ran."""

    def __init__(self, dispatcher: Any) -> None:
        self.used: set[str] = set()
        self._dispatcher = dispatcher
        self._load = math.inf  # the GPU's time per image, divided by this actor's own
        self._unanswered: deque[list[RenderedImage]] = deque()

    def __call__(
        self, reference: Pixels, metrics: Sequence[str], images: Iterable[RenderedImage]
    ) -> ScoredRendering:
        name = checksum(reference)
        remaining = iter(images)
        if scorer := self._take_slot(name):
            is_lost = False
            trace = None
            try:
                yield from self._on_gpu(scorer, name, reference, metrics, remaining)
                return
            except RayError as error:
                is_lost = isinstance(error, RayActorError)
                if not isinstance(error, GetTimeoutError):
                    trace = Trace.of(error, "a GPU's, whose address is below")
                remaining = chain(*self._unanswered, remaining)
            finally:
                self._dispatcher.release_slot.remote(name, self._load, is_lost, trace)
        self.used.add(KERNELS)
        yield from score_on_cpu(reference, metrics, remaining)

    def _take_slot(self, name: str) -> Any:
        if self._dispatcher:
            with spent_on("waiting"), suppress(RayError):  # the build can go on without a GPU
                return ray.get(self._dispatcher.take_slot.remote(name), timeout=START_SECONDS)
        return None

    def _on_gpu(
        self,
        scorer: Any,
        name: str,
        reference: Pixels,
        metrics: Sequence[str],
        images: Iterator[RenderedImage],
    ) -> ScoredRendering:
        """Scores on the GPU, timing out once the total wait exceeds the CPU kernels' estimate."""
        shared = ray.put(reference)
        size = min(max(_BATCH_PIXELS * 3 // reference.size, 1), 32)
        answers: deque[ray.ObjectRef] = deque()
        started = time.monotonic()
        waited = on_gpu = 0.0
        sent = answered = 0
        while (batch := list(islice(images, size))) or self._unanswered:
            if batch:
                self._unanswered.append(batch)  # first, since sending it can fail
                pixels = np.stack([rendered.image.pixels for rendered in batch])
                answers.append(scorer.score.remote(name, shared, metrics, pixels))
                sent += len(batch)
            if len(self._unanswered) >= _IN_FLIGHT or not batch:
                asked = time.monotonic()
                own = asked - started - waited
                timeout = max(_GRACE + KERNELS_COST * own - waited, 0)
                with spent_on("waiting"):
                    scores, seconds = ray.get(answers.popleft(), timeout=timeout)
                waited += time.monotonic() - asked
                on_gpu += seconds
                answered += len(scores)
                self._load = (on_gpu / answered) / (own / sent)
                self.used.add(TORCH)
                yield from zip(self._unanswered.popleft(), scores, strict=True)
