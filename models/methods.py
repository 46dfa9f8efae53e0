"""Tells metrics from models, where a user may name either."""

from collections.abc import Iterable

from factory.basics.errors import UsageError
from factory.metrics.catalogue import METRICS
from factory.storage import Location, redact

from .files.model_file import SHIPPED
from .trained import TrainedModel, load


def split_methods(names: Iterable[str]) -> tuple[list[str], dict[str, TrainedModel]]:
    """Separates the names of metrics from models, and loads the models."""
    unique = list(dict.fromkeys(names))
    models = {
        redact(name): load_method(name, (), "metric") for name in unique if name not in METRICS
    }
    return [name for name in unique if name in METRICS], models


def load_method(name: str, also: Iterable[str], kind: str = "method") -> TrainedModel:
    """Loads a model. If there is none, the message offers the metrics too, and `also`."""
    if not (name in SHIPPED or "://" in name or Location.of(name).exists()):
        choices = ", ".join([*METRICS, *also, *SHIPPED])
        raise UsageError(f"unknown {kind} {name!r}; give a model, or choose from {choices}")
    return load(name)
