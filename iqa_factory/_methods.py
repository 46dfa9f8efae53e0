"""Tells apart the kinds of method that a caller may give to `evaluate`."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from factory.basics.errors import UsageError
from factory.dataset.anchors import labels_of_anchors
from factory.dataset.detection import is_dataset
from factory.evaluation.methods import FunctionModel, Method, Methods
from factory.labels.rated_scores import SQB
from factory.metrics.catalogue import METRICS
from factory.rated.databases import split_direction
from factory.rated.score_tables import ScoreTable
from factory.storage import Location, redact
from iqa_factory import _models
from iqa_factory._arguments import Place, listed

if TYPE_CHECKING:
    from models import methods
else:
    methods = _models.module("methods")

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".jsonl")

AnyMethod: TypeAlias = Place | Callable[..., Any]
AnyMethods: TypeAlias = AnyMethod | Iterable[AnyMethod] | Mapping[str, AnyMethod]


def methods_of(given: AnyMethods) -> Methods:
    chosen = Methods()
    for name, method in _named(given):
        chosen.add(name, FunctionModel(name, method) if callable(method) else _open(method))
    if not chosen.names:
        raise UsageError("give at least one method")
    return chosen


def _named(given: AnyMethods) -> Iterator[tuple[str, str | Callable[..., Any]]]:
    if isinstance(given, Mapping):
        yield from ((name, _plain(method)) for name, method in given.items())
        return
    is_one = callable(given) or isinstance(given, str | os.PathLike)
    several: Any = given if isinstance(given, Iterable) and not is_one else [given]
    for method in dict.fromkeys(_plain(each) for each in several if each is not None):
        if callable(method):
            yield getattr(method, "__name__", type(method).__name__), method
        elif (named := re.fullmatch(r"((?:(?!://)[^=])+)=(.+)", method)) and not _exists(method):
            yield named[1], named[2]
        else:
            yield redact(split_direction(method)[0]), method


def _plain(method: AnyMethod) -> str | Callable[..., Any]:
    return method if callable(method) else listed([method])[0]


def _exists(text: str) -> bool:
    """A run's folder may have a name such as `lr=0.1`."""
    return "://" not in text and Location.of(split_direction(text)[0]).exists()


def _open(text: str) -> Method:
    if text in (*METRICS, SQB):
        return text
    path, direction = split_direction(text)
    place = Location.of(path)
    if direction or (place.name.casefold().endswith(_TABLES) and place.kind() != "directory"):
        return ScoreTable.read(place, -1 if direction == "lower" else 1)
    if text not in methods.SHIPPED and is_dataset(place):
        return labels_of_anchors(place)
    return methods.load_method(text, [SQB])
