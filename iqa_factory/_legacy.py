"""What serves only the work that an earlier release began."""

from typing import Any

from factory.storage import Location
from iqa_factory import _models

DEMO_PHOTOGRAPHS = ("motorcycle_left.png",)  # its folder may hold these too


def demo_settings(run: Location) -> dict[str, Any] | None:
    """The settings of a demo's run that began without a preset. It goes on with them."""
    if not run.exists():
        return None
    begun = _models.module("training.run_folder").RunFolder(run).begun_with()
    return begun.settings if begun and not begun.preset else None
