"""Scores images against one reference on the CPU."""

import math
from collections.abc import Iterable

import numpy as np

from factory.basics.errors import BadImage
from factory.basics.installs import require_full
from factory.images.pixels import Pixels, check_same_size, dimensions
from factory.metrics.catalogue import DEFAULT_METRICS, METRICS, MetricSpec
from factory.metrics.chroma_table import checked_chroma_table


class Scorer:
    """Compares RGB uint8 arrays with one reference. The work on the reference is done once.

    `chroma_table` is the CID authors' LAB2000HL table, indexed [b* + 128, a* + 128].
    Without it, `cid_ms` uses a formula that approximates the table.
    """

    def __init__(
        self,
        reference: Pixels,
        metrics: Iterable[str] = DEFAULT_METRICS,
        *,
        chroma_table: np.ndarray | None = None,
    ) -> None:
        require_full("Scorer")
        from factory.metrics.kernels.picture import Picture  # Numba is slow to import

        self._picture = Picture
        picture = Picture(np.array(reference))
        self._reference = picture.rgb
        options = (
            {}
            if chroma_table is None
            else {"cid_ms": {"chroma_table": checked_chroma_table(chroma_table)}}
        )
        self._metrics = {
            metric.name: metric.on_cpu(picture, **options.get(metric.name, {}))
            for metric in usable_metrics(metrics, picture.rgb)
        }

    def score(self, distorted: Pixels) -> dict[str, float]:
        """Gives each metric's score for an image of the reference's size."""
        picture = self._picture(distorted)
        check_same_size(self._reference, picture.rgb)
        return finite({name: float(metric(picture)) for name, metric in self._metrics.items()})


def finite(scores: dict[str, float]) -> dict[str, float]:
    """Returns the scores unchanged, or raises `BadImage` if one is NaN or infinite."""
    for name, score in scores.items():
        if not math.isfinite(score):
            raise BadImage(f"the metric {name} gave {score}")
    return scores


def usable_metrics(names: Iterable[str], reference: Pixels) -> list[MetricSpec]:
    """Looks up the metrics, and raises `BadImage` if the reference is too small for one."""
    metrics = [METRICS[name] for name in names]
    for metric in metrics:
        if min(reference.shape[:2]) < metric.least_side:
            raise BadImage(
                f"too small: {dimensions(reference)}, and {metric.name} needs "
                f"{metric.least_side} px on each side"
            )
    return metrics
