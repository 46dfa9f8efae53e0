"""Scores the technical quality of images, and builds datasets and models that do so.

>>> import iqa_factory as iqa
>>> iqa.score("photo.heic")
>>> dataset = iqa.build("photos", "set", recipe="camera")
>>> iqa.train(dataset, "run", model="photo").score("photo.heic")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from factory.basics import installs as _installs
from factory.basics.errors import FactoryError, Incomplete

if TYPE_CHECKING:
    from factory.distortions import register_distortion
    from factory.metrics import Scorer, register_metric
    from iqa_factory._building import build, fuse
    from iqa_factory._comparing import compare
    from iqa_factory._dataset import Dataset
    from iqa_factory._demo import demo
    from iqa_factory._evaluating import evaluate
    from iqa_factory._inspecting import report, verify
    from iqa_factory._metric import Metric
    from iqa_factory._model import Model, load
    from iqa_factory._publishing import download, publish
    from iqa_factory._registering import register_model
    from iqa_factory._scoring import score
    from iqa_factory._selecting import select
    from iqa_factory._training import export, train

__all__ = [
    "Dataset",
    "FactoryError",
    "Incomplete",
    "Metric",
    "Model",
    "Scorer",
    "build",
    "compare",
    "demo",
    "download",
    "evaluate",
    "export",
    "fuse",
    "load",
    "publish",
    "register_distortion",
    "register_metric",
    "register_model",
    "report",
    "score",
    "select",
    "train",
    "verify",
]

_HOMES = {
    "Dataset": "._dataset",
    "Metric": "._metric",
    "Model": "._model",
    "Scorer": "factory.metrics",
    "build": "._building",
    "compare": "._comparing",
    "demo": "._demo",
    "download": "._publishing",
    "evaluate": "._evaluating",
    "export": "._training",
    "fuse": "._building",
    "load": "._model",
    "publish": "._publishing",
    "register_distortion": "factory.distortions",
    "register_metric": "factory.metrics",
    "register_model": "._registering",
    "report": "._inspecting",
    "score": "._scoring",
    "select": "._selecting",
    "train": "._training",
    "verify": "._inspecting",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        """Each name is imported on first use, so that importing the package costs nothing."""
        if name not in _HOMES:
            raise AttributeError(f"module 'iqa_factory' has no attribute {name!r}")
        if _HOMES[name] not in ("._model", "._scoring") and _installs.is_light():
            return _installs.stand_in(name)
        return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
