"""A registry of things that users choose by name, such as metrics and distortions."""

import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any, Generic, Protocol, TypeVar

from factory.basics.errors import UsageError


class HasName(Protocol):
    @property
    def name(self) -> str: ...


Registered = TypeVar("Registered", bound=HasName)


class Registry(Generic[Registered]):
    """Holds built-in entries and users' entries by name.

    A user's entry may override a `replaceable` built-in, since an earlier release left that name
    free. The other built-in names are reserved.
    """

    def __init__(
        self, kind: str, built_in: Iterable[Registered], replaceable: Iterable[Registered] = ()
    ) -> None:
        self.kind = kind
        self.built_in = {entry.name: entry for entry in built_in}
        self._reserved = set(self.built_in)
        self.built_in |= {entry.name: entry for entry in replaceable}
        self.added: dict[str, Registered] = {}
        self.origins: set[str] = set()  # the modules that define what was added
        _all.append(self)

    def __getitem__(self, name: str) -> Registered:
        entry = self.added.get(name) or self.built_in.get(name)
        if entry is None:
            choices = ", ".join(self)
            raise UsageError(
                f"unknown {self.kind} {name!r}; choose from {choices}, or give --plugin"
            )
        return entry

    def __iter__(self) -> Iterator[str]:
        return iter(self.built_in | self.added)

    def add(self, entry: Registered, defined_by: object) -> None:
        # Names become parts of sample keys and column headings.
        if not re.fullmatch(r"[a-z][a-z0-9_]*", entry.name):
            raise UsageError(f"{self.kind} {entry.name!r}: a name is made of a-z, 0-9 and _")
        if entry.name in self._reserved:
            raise UsageError(f"{self.kind} {entry.name!r} is built in; choose another name")
        self.added[entry.name] = entry
        self.origins.add(getattr(getattr(defined_by, "func", defined_by), "__module__", ""))


_all: list[Registry[Any]] = []


def has_plugins() -> bool:
    return any(registry.added for registry in _all)


def check_makes_module(what: str, function: object) -> None:
    """Refuses a module that is made already, whose weights would be sent to every worker."""
    torch = sys.modules.get("torch")
    if not callable(function) or (torch and isinstance(function, torch.nn.Module)):
        raise UsageError(f"{what}: give a class or function that makes the torch module")
