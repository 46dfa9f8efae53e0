"""Checks the callers' arguments, and converts them to what the rest of the code takes."""

import os
from collections.abc import Iterable
from typing import TypeAlias

from factory.basics.errors import UsageError
from factory.basics.installs import require_full
from factory.cluster.submission import output_location
from factory.storage import Location

Place: TypeAlias = str | os.PathLike[str]  # a path or URL
Places: TypeAlias = Place | Iterable[Place]


def text_of(place: Place | Location) -> str:
    return place.url if isinstance(place, Location) else os.fspath(place)


def output_at(place: Place) -> Location:
    return output_location(text_of(place))


def optional(place: Place | None) -> str | None:
    return None if place is None else text_of(place)


def listed(names: Places | None) -> list[str]:
    if names is None:
        return []
    try:
        return [text_of(n) for n in ([names] if isinstance(names, str | os.PathLike) else names)]
    except TypeError:
        raise UsageError(f"expected names, paths or URLs, not {type(names).__name__}") from None


def load_plugins(names: Places | None) -> None:
    for name in listed(names):
        require_full("a plugin")
        from factory.cluster import plugins

        plugins.load(name)
