"""What serves only the runs and scoring jobs that an earlier release began.

A stored model may also have the setting `blend=1`; `parts/photo_definition.py` has its numbers.
"""

from pathlib import Path
from typing import Any

from .files.model_file import read_model, shipped_file
from .settings import Settings

_FORMER_DEFAULTS = ("photo-1", "twoscale")


def default_as_begun(record: dict[str, Any]) -> Path:
    """The file that `default` meant when a job or run began, by the identity that it recorded."""
    for name in _FORMER_DEFAULTS:
        if read_model(shipped_file(name)).identity().items() <= record.items():
            return shipped_file(name)
    return shipped_file("default")


def default_for_new_run(model_name: str | None) -> str:
    """`--model twoscale --init default` dates from when `twoscale` was the default."""
    return str(shipped_file("twoscale")) if model_name == "twoscale" else "default"


def settings_as_begun(stored: dict[str, Any], plain: Settings, fitted: Settings) -> Settings:
    """A run that began before the data decided some setting keeps that setting's default."""
    defaults = plain.model_dump(mode="json")
    kept = [key for key in defaults if stored.get(key, defaults[key]) == defaults[key]]
    return fitted.model_copy(update={key: getattr(plain, key) for key in kept})
