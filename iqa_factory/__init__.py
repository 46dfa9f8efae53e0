"""Photographs in; a quality-labelled dataset and a blind image quality model out.

>>> import iqa_factory as iqa
>>> iqa.score("photo.heic")
>>> dataset = iqa.build("photos", "set", recipe="camera")
>>> iqa.train(dataset, "run", model="photo").score("photo.heic")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from factory.basics.errors import FactoryError

if TYPE_CHECKING:
    from factory.distortions import register_distortion
    from factory.metrics import Scorer, register_metric
    from iqa_factory._building import build
    from iqa_factory._comparing import compare
    from iqa_factory._dataset import Dataset
    from iqa_factory._scoring import Model, load, score
    from iqa_factory._selecting import select
    from iqa_factory._training import train

__all__ = [
    "Dataset",
    "FactoryError",
    "Model",
    "Scorer",
    "build",
    "compare",
    "load",
    "register_distortion",
    "register_metric",
    "score",
    "select",
    "train",
]

_HOMES = {
    "Dataset": "._dataset",
    "Model": "._scoring",
    "Scorer": "factory.metrics",
    "build": "._building",
    "compare": "._comparing",
    "load": "._scoring",
    "register_distortion": "factory.distortions",
    "register_metric": "factory.metrics",
    "score": "._scoring",
    "select": "._selecting",
    "train": "._training",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        """Each name is imported on first use, so that importing the package costs nothing."""
        if name not in _HOMES:
            raise AttributeError(f"module 'iqa_factory' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
