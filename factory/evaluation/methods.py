"""What `evaluate` compares: metrics, models, users' functions, and scores from elsewhere."""

import inspect
import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from factory.basics.errors import BadImage, UsageError
from factory.images.pixels import Pixels
from factory.labels.method_scorer import QualityModel
from factory.labels.rated_scores import SQB
from factory.metrics.catalogue import METRICS, sign_of
from factory.rated.score_tables import ScoreTable

_ONE_AT_A_TIME = threading.Lock()  # a user's function need not be safe in several threads

Method = str | QualityModel | ScoreTable  # a text is a metric's name, or `SQB`


@dataclass(frozen=True)
class Methods:
    by_name: dict[str, Method] = field(default_factory=dict)  # in the order given

    def add(self, name: str, method: Method) -> None:
        if name in self.by_name:
            raise UsageError(f"two methods are named {name!r}")
        self.by_name[name] = method

    def without(self, names: Iterable[str]) -> "Methods":
        unwanted = set(names)
        return Methods({name: each for name, each in self.by_name.items() if name not in unwanted})

    @property
    def names(self) -> list[str]:
        return list(self.by_name)

    @property
    def metrics(self) -> list[str]:
        return list(dict.fromkeys(m for m in self.by_name.values() if isinstance(m, str)))

    @property
    def models(self) -> dict[str, QualityModel]:
        """By `column_of` their names."""
        return {
            self.column_of(name): method
            for name, method in self.by_name.items()
            if not isinstance(method, str | ScoreTable)
        }

    @property
    def tables(self) -> dict[str, ScoreTable]:
        return {name: m for name, m in self.by_name.items() if isinstance(m, ScoreTable)}

    def column_of(self, name: str) -> str:
        """The key of a method's computed scores. A model may bear the name of a metric."""
        method = self.by_name[name]
        if isinstance(method, str):
            return method
        return f"the model {name}" if name in (*METRICS, SQB) else name

    def sign(self, name: str) -> int:
        """1 if higher is better, and otherwise -1."""
        method = self.by_name[name]
        return method.sign if isinstance(method, ScoreTable) else sign_of(self.column_of(name))

    def needs_reference(self, name: str) -> bool:
        method = self.by_name[name]
        if isinstance(method, ScoreTable):
            return False
        return isinstance(method, str) or method.needs_reference


class FunctionModel:
    """A user's function of an image, or of an image and its reference."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name = name
        self._function = function
        self.needs_reference = _needs_two_arguments(function)

    def score(self, image: Pixels, reference: Pixels | None = None) -> float:
        given = [image, reference] if self.needs_reference and reference is not None else [image]
        with _ONE_AT_A_TIME:
            result = self._function(*(each.copy() for each in given))  # the next method needs them
        try:
            score = float(result)
        except (TypeError, ValueError):
            raise UsageError(f"{self._name} gave a {type(result).__name__}, not a number") from None
        if not math.isfinite(score):
            raise BadImage(f"{self._name} gave {score}")
        return score


def _needs_two_arguments(function: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(getattr(function, "forward", function))  # a torch module's
    except ValueError:  # some built-in functions have none
        return False
    try:
        signature.bind(None)
    except TypeError:
        return True
    return False
