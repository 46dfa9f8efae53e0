"""What every kind of input yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from factory.basics.errors import FactoryError


class Sample(NamedTuple):
    name: str
    read: Callable[[], bytes]  # it may be called on another thread
    place: int = 0  # lets its source find it again
    version: str = ""  # of a loose file


class Source(Protocol):
    def scan(self, consume: Callable[[Iterator[Sample]], None]) -> None:
        """Passes on its samples in order; after a storage failure, again from the first."""

    def fetch(self, name: str, place: int) -> bytes: ...


@dataclass(frozen=True)
class Choices:
    """What the user says where an input is ambiguous."""

    column: str | None = None
    suffix: str | None = None


class BadShard(FactoryError):
    """The samples before the damage have been passed on."""
