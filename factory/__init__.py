"""Photographs in, a quality-labelled dataset out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from factory.basics.errors import FactoryError
from factory.basics.installs import require_full

if TYPE_CHECKING:
    from factory import metrics
    from factory.dataset.reader import DatasetReader as Dataset

__all__ = ["Dataset", "FactoryError", "metrics"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` and `compare` do not pay for them.
    if name == "Dataset":  # its public name; `iqa_factory.Dataset` adds PyTorch and Ray Data
        require_full("Dataset")
        return import_module("factory.dataset.reader").DatasetReader
    if name == "metrics":
        return import_module("factory.metrics")
    raise AttributeError(f"module 'factory' has no attribute {name!r}")
