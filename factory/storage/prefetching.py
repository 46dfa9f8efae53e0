"""Keeps requests in flight while their results are used."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from factory.basics.background import Background

Item = TypeVar("Item")
Result = TypeVar("Result")


def prefetched(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int = 8, ahead: int = 0
) -> Iterator[Result]:
    """Like `map`, in order, but computed ahead on threads, with a bounded number of results."""
    pending: deque[Future[Result]] = deque()
    background = Background(threads)
    try:
        for item in items:
            pending.append(background.submit(function, item))
            if len(pending) > (ahead or 2 * threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        background.abandon()
