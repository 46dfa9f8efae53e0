"""What serves only the runs and scoring jobs that an earlier release began.

A stored model may also have the setting `blend=1`; `earlier/photo_definition.py` has its numbers.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .files.model_file import read_shipped, shipped_file
from .settings import Settings

_FORMER_DEFAULTS = ("photo-2", "photo-1", "twoscale")
_DEFAULT_FOR = {"twoscale": "twoscale", "photo": "photo-2", "large": "photo-2"}  # by architecture
_ONLY_OF_PHOTO = {"blend", "penalty", "from_chains"}  # settings
_OF_VECTORS = {"epochs": 100, "learning_rate": 0.01, "step_epochs": 25}
_OF_VECTORS |= {"every_patch": False, "decay_biases": True}
_OF_DIPIQ = dict.fromkeys(("training_images", "validation_images", "test_images"))
_FORMER_SETTINGS: dict[str, Mapping[str, Any]] = {  # the defaults that have changed since 0.2.0
    **dict.fromkeys(("vrap", "vrop"), _OF_VECTORS),
    **dict.fromkeys(("dipiq", "dipiq-linear", "diliq"), _OF_DIPIQ),
}


def default_as_begun(record: dict[str, Any]) -> Path:
    """The file that `default` meant when a job or run began, by the identity that it recorded."""
    for name in _FORMER_DEFAULTS:
        if read_shipped(name).identity().items() <= record.items():
            return shipped_file(name)
    return shipped_file("default")


def default_for_new_run(architecture: str | None, changes: Iterable[str]) -> Path:
    """With an earlier design's name or settings, `--init default` means that design's default."""
    implied = "photo" if _ONLY_OF_PHOTO.intersection(changes) else ""
    return shipped_file(_DEFAULT_FOR.get(architecture or implied, "default"))


def former_defaults(architecture: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Those of an earlier release's defaults that a run began with."""
    former = _FORMER_SETTINGS.get(architecture, {})
    return {key: value for key, value in former.items() if stored.get(key, value) == value}


def settings_as_begun(stored: dict[str, Any], plain: Settings, fitted: Settings) -> Settings:
    """A run that began before the data decided some setting keeps that setting's default."""
    defaults = plain.model_dump(mode="json")
    kept = [key for key in defaults if stored.get(key, defaults[key]) == defaults[key]]
    return fitted.model_copy(update={key: getattr(plain, key) for key in kept})
