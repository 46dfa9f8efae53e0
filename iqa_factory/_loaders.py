"""Finds out who is reading a stream.

Neither torch nor Accelerate tells an `IterableDataset` how it is batched or divided, so this looks
for them among the callers. A forked worker still has its parent's callers.
"""

import inspect
from collections.abc import Iterator
from typing import Any

from torch.utils.data import DataLoader


def asking_loader(dataset: object) -> DataLoader | None:
    """The `DataLoader` that is calling a method of its `dataset`, if one is."""
    for caller in _callers_in(DataLoader.__module__):
        if getattr(caller, "dataset", None) is dataset:
            return caller
    return None


def accelerates_batch() -> int | None:
    """If Accelerate is the reader, the number of images that it takes from a worker at a time."""
    for caller in _callers_in("accelerate.data_loader"):
        size = caller.batch_size or 1
        takes_for_all = type(caller).__name__ == "IterableDatasetShard" and not caller.split_batches
        return size * caller.num_processes if takes_for_all else size
    return None


def _callers_in(module: str) -> Iterator[Any]:
    """The objects whose methods in `module` led to this call, the nearest first."""
    frame = inspect.currentframe()
    while frame:
        if frame.f_globals.get("__name__") == module:
            caller = frame.f_locals.get("self")
            if hasattr(caller, "batch_size"):
                yield caller
        frame = frame.f_back
