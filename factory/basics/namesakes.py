"""Gets along with a user's own `models` and `jobs`."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("factory", "iqa_factory", "jobs", "models")


def is_ours(module_name: str) -> bool:
    """Whether an imported module belongs to this project, whatever its name suggests."""
    top = module_name.partition(".")[0]
    file = getattr(sys.modules.get(module_name), "__file__", None)
    return top in PACKAGES and bool(file) and Path(str(file)).resolve().is_relative_to(ROOT / top)


def hidden_folders(package: str) -> list[str]:
    """The folders of this name that Python would import, if ours were not installed.

    One without `__init__.py` loses to any package, even from the front of the import path.
    """
    if Path(sys.argv[0] if sys.argv else "").stem == "iqa-factory":  # which needs only ours
        return []
    places = [Path(place).resolve() for place in sys.path]
    earlier = places[: places.index(ROOT)] if ROOT in places else places
    return [str(place / package) for place in earlier if (place / package).is_dir()]
