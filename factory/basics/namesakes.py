"""Keeps our packages `models` and `jobs` from shadowing a user's packages of those names."""

import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("factory", "iqa_factory", "jobs", "models")


def is_ours(module_name: str) -> bool:
    """Whether an imported module belongs to this project, whatever its name suggests."""
    file = getattr(sys.modules.get(module_name), "__file__", None)
    if not file:
        return False
    place = Path(str(file)).resolve()
    return any(place.is_relative_to(ROOT / package) for package in PACKAGES)


def with_namesakes(package: str, own: Iterable[str]) -> list[str]:
    """Returns a `__path__` for one of our packages that includes other folders of its name.

    Otherwise ours would shadow any that come later on the import path, or lack `__init__.py`.
    """
    if Path(sys.argv[0] if sys.argv else "").stem == "iqa-factory":  # the command needs only ours
        return list(own)
    folders = [str(Path(place, package).resolve()) for place in sys.path]
    return list(dict.fromkeys([*(folder for folder in folders if Path(folder).is_dir()), *own]))
