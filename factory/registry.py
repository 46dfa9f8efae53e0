"""Things that users choose by name."""

import re
from collections.abc import Iterable, Iterator
from typing import Generic, Protocol, TypeVar

from factory.errors import UsageError


class Named(Protocol):
    @property
    def name(self) -> str: ...


Entry = TypeVar("Entry", bound=Named)


class Registry(Generic[Entry]):
    def __init__(self, kind: str, built_in: Iterable[Entry]) -> None:
        self._kind = kind
        self._built_in = {entry.name: entry for entry in built_in}
        self.added: dict[str, Entry] = {}
        self.origins: set[str] = set()  # the modules that define what was added

    def __getitem__(self, name: str) -> Entry:
        entry = self._built_in.get(name) or self.added.get(name)
        if entry is None:
            raise UsageError(f"unknown {self._kind} {name!r}; choose from {', '.join(self)}")
        return entry

    def __iter__(self) -> Iterator[str]:
        return iter([*self._built_in, *self.added])

    def add(self, entry: Entry, defined_by: object) -> None:
        # Names become parts of sample keys and column headings.
        if not re.fullmatch(r"[a-z][a-z0-9_]*", entry.name):
            raise UsageError(f"{self._kind} {entry.name!r}: a name is made of a-z, 0-9 and _")
        if entry.name in self._built_in:
            raise UsageError(f"{self._kind} {entry.name!r} is built in; choose another name")
        self.added[entry.name] = entry
        self.origins.add(getattr(getattr(defined_by, "func", defined_by), "__module__", ""))
