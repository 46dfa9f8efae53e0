"""Scores images with metrics and models together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from factory.basics.errors import BadImage
from factory.basics.timing import spent_on
from factory.images.pixels import Pixels
from factory.metrics import Scorer
from factory.metrics.on_gpu import GpuMetrics, Pair, Scores


class QualityModel(Protocol):
    """A trained model. Its higher scores are better."""

    @property
    def needs_reference(self) -> bool: ...

    def score(self, image: Pixels, reference: Pixels | None = None) -> float: ...


class MethodScorer:
    """Scores the images of one reference. The reference may be None for blind models."""

    def __init__(
        self,
        reference: Pixels | None,
        metrics: Sequence[str],
        models: Mapping[str, QualityModel],
        chroma_table: np.ndarray | None = None,
    ) -> None:
        self._reference = reference
        self._models = models
        self._scorer = None
        if reference is not None and metrics:
            self._scorer = Scorer(reference, metrics, chroma_table=chroma_table)

    def score(self, image: Pixels) -> Scores:
        scores = self._scorer.score(image) if self._scorer else {}
        return scores | {name: j.score(image, self._reference) for name, j in self._models.items()}


def score_images(
    reference: Pixels | None,
    images: Iterable[Pixels | BadImage],
    metrics: Sequence[str],
    models: Mapping[str, QualityModel],
    use_gpu: bool = True,
) -> Iterator[Scores | BadImage]:
    """Scores one reference's images in order, on this process's GPU as far as that gains."""

    def pair_of(image: Pixels | BadImage) -> Pair | None:
        return None if isinstance(image, BadImage) or reference is None else (image, reference)

    gpu = GpuMetrics(metrics, use_gpu)
    with spent_on("metrics"):
        on_cpu = MethodScorer(reference, gpu.others, models)
    for image, outcome in gpu.score(images, pair_of):
        if isinstance(image, BadImage):
            outcome = image
        elif not isinstance(outcome, BadImage):
            try:
                with spent_on("metrics"):
                    outcome |= on_cpu.score(image)
            except BadImage as error:
                outcome = error
        yield outcome


def or_raise(outcome: Scores | BadImage) -> Scores:
    if isinstance(outcome, BadImage):
        raise outcome
    return outcome
