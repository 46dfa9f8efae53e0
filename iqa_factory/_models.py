"""The package `models`, under a name that none of a user's packages has."""

from importlib import import_module
from types import ModuleType

from factory.basics.namesakes import ROOT, is_ours

__path__ = [str(ROOT / "models")]


def module(name: str) -> ModuleType:
    """Imports a module of `models`. A command has no user's packages, so it uses the usual name."""
    return import_module(f"{'models' if is_ours('jobs.command') else __name__}.{name}")
