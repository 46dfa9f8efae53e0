"""Tells the light install, which can only score, from the full one."""

from functools import cache
from typing import Any

from factory.basics.errors import UsageError

NEEDS_FULL = (
    "needs the full install: in a clone of iqa-factory, run "
    "`pip uninstall iqa-factory-light` and then `pip install .`"
)


@cache
def is_light() -> bool:
    from importlib.metadata import distributions  # it is slow to import

    has_light = any(distributions(name="iqa-factory-light"))
    return has_light and not any(distributions(name="iqa-factory"))


def require_full(what: str) -> None:
    if is_light():
        raise UsageError(f"{what} {NEEDS_FULL}")


def stand_in(name: str) -> type:
    """For a function or class that the light install lacks. It can be imported, but not used."""

    def refuse(*_: Any, **__: Any) -> None:
        require_full(name)

    return type(name, (), {"__new__": refuse, "__init_subclass__": refuse})
