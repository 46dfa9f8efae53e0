"""The interface through which long work reports progress. Commands supply one that prints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]
Total = int | Callable[[], int]  # a function, while more work is still being found


class Progress:
    """The base class for progress reporters, which itself reports nothing."""

    @contextmanager
    def stage(self, title: str, total: Total, unit: str) -> Iterator[Advance]:
        yield lambda count: None

    def note(self, text: str) -> None:
        pass


SILENT = Progress()
