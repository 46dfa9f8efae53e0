"""Changes a job's workers for a benchmark, by the way that users' plugins reach them."""

import pickle
from collections.abc import Callable


def shipment_that(change: Callable[[], None]) -> bytes:
    """In place of `plugins.shipment()`: each worker that opens it calls `change`."""
    return pickle.dumps((_OnArrival(change), {}))


class _OnArrival:
    def __init__(self, change: Callable[[], None]) -> None:
        self._change = change

    def __reduce__(self) -> tuple[object, ...]:
        return _changed, (self._change,)


def _changed(change: Callable[[], None]) -> dict:
    change()
    return {}  # of distortions
