"""Scores the stream of images that one reference yields."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from factory.basics.timing import spent_on
from factory.distortions.base import Distorted
from factory.distortions.renderer import Steps
from factory.images.pixels import Pixels
from factory.metrics import Scorer

# The names of the scoring backends, as a manifest records them.
KERNELS = "kernels"
TORCH = "torch"
# Roughly, the CPU kernels' time to score an image, divided by the time to render and write it.
KERNELS_COST = 1.5


class RenderedImage(NamedTuple):
    steps: Steps
    image: Distorted
    checksum: str


ScoredRendering = Iterator[tuple[RenderedImage, dict[str, float]]]


class ScoringBackend(Protocol):
    def __call__(
        self, reference: Pixels, metrics: Sequence[str], images: Iterable[RenderedImage]
    ) -> ScoredRendering:
        """Yields in the order given, and holds only a bounded number of images."""


def score_on_cpu(
    reference: Pixels, metrics: Sequence[str], images: Iterable[RenderedImage]
) -> ScoredRendering:
    with spent_on("metrics"):
        scorer = Scorer(reference, metrics)
    seen: dict[str, dict[str, float]] = {}  # level 1 often changes nothing, so images repeat
    for rendered in images:
        if rendered.checksum not in seen:
            with spent_on("metrics"):
                seen[rendered.checksum] = scorer.score(rendered.image.pixels)
        yield rendered, seen[rendered.checksum]
