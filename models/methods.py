"""Tells metrics from models, where a user may name either."""

from collections.abc import Iterable

from factory.basics.errors import UsageError
from factory.metrics.catalogue import METRICS
from factory.storage import Location, redact

from .files.model_file import SHIPPED
from .trained import TrainedModel, load


def split_methods(
    methods: Iterable[str], also: Iterable[str] = (), kind: str = "method"
) -> tuple[list[str], dict[str, TrainedModel]]:
    """Separates the names of metrics (and those in `also`) from models, and loads the models."""
    names = [*METRICS, *also]
    metrics = []
    models = {}
    for method in dict.fromkeys(methods):
        if method in names:
            metrics.append(method)
            continue
        if not (method in SHIPPED or "://" in method or Location.of(method).exists()):
            choices = ", ".join([*names, *SHIPPED])
            raise UsageError(f"unknown {kind} {method!r}; give a model, or choose from {choices}")
        models[redact(method)] = load(method)
    return metrics, models
