"""Full-reference image quality metrics."""

from factory.metrics.custom import register_metric
from factory.metrics.scorer import Scorer

__all__ = ["Scorer", "register_metric"]
