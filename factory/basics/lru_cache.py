"""A small cache for threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Cached = TypeVar("Cached")


class LruCache(Generic[Cached]):
    """It computes each value once, keeps the last `size`, and is sent to workers empty."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[Cached]]] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return LruCache, (self._size,)

    def get(self, key: Hashable, compute: Callable[[], Cached]) -> Cached:
        with self._lock:
            lock, slot = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._size:
                self._slots.popitem(last=False)
        with lock:
            if not slot:
                slot.append(compute())
            return slot[0]
