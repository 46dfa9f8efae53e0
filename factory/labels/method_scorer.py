"""Scores images with metrics and models together."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from factory.images.pixels import Pixels
from factory.metrics import Scorer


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

    def keep(self, metrics: Sequence[str]) -> None:
        """Stops computing every metric except these."""
        if self._scorer:
            self._scorer.keep(metrics)

    def score(self, image: Pixels) -> dict[str, float]:
        scores = self._scorer.score(image) if self._scorer else {}
        return scores | {name: j.score(image, self._reference) for name, j in self._models.items()}
