"""A small, thread-safe LRU cache."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Cached = TypeVar("Cached")


class LruCache(Generic[Cached]):
    """Keeps the `size` most recently used values. A pickled copy starts empty.

    Threads that ask for the same key at once share one computation.
    """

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
