"""Full-reference image quality metrics."""

from factory.metrics.scorer import Scorer

__all__ = ["Scorer"]
