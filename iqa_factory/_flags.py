"""Marks the keywords that take a value on the command line, and checks those values.

A function's signature and docstring are all that states an option. `jobs/options.py` makes the
command's flags from them, and `make docs` writes `_keywords.py` for the overloads.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from inspect import get_annotations
from typing import Any, Literal, ParamSpec, TypeVar, get_args, get_origin

from factory.basics.errors import UsageError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Flag:
    """Goes into `Annotated`. A `bool` or a `Literal` needs none."""

    metavar: str  # what `--help` calls the value
    least: int | None = None


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Refuses a keyword's value that is below its `least`, or is none of its `Literal` choices."""
    annotations = get_annotations(function)

    @wraps(function)
    def with_checks(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name, value in keywords.items():
            for part in () if value is None else _parts(annotations.get(name)):
                _check(name, value, part)
        return function(*arguments, **keywords)

    return with_checks


def check_least(name: str, number: int | None, least: int) -> None:
    if number is not None and number < least:
        raise UsageError(f"{name} must be at least {least}, not {number}")


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _check(name: str, value: Any, part: Any) -> None:
    if isinstance(part, Flag) and part.least is not None:
        check_least(name, value, part.least)
    if get_origin(part) is Literal and value not in get_args(part):
        raise UsageError(f"{name} must be one of {', '.join(get_args(part))}, not {value!r}")
