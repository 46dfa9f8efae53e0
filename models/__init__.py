"""Blind image quality models, and their training.

Its modules import each other relatively, since `iqa_factory` loads them under another name.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from factory.basics.namesakes import with_namesakes

if TYPE_CHECKING:
    from .trained import TrainedModel, load

__all__ = ["TrainedModel", "load"]
__path__ = with_namesakes("models", __path__)


def __getattr__(name: str) -> Any:
    # On first use, so that someone who only wants their own modules gets none of ours.
    if name in __all__:
        return getattr(import_module(".trained", __name__), name)
    raise AttributeError(f"module 'models' has no attribute {name!r}")
