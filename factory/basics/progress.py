"""How long work tells its caller where it stands. The jobs supply one that prints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]


class Progress:
    """Reports nothing."""

    @contextmanager
    def stage(self, title: str, total: int, unit: str) -> Iterator[Advance]:
        yield lambda count: None

    def note(self, text: str) -> None:
        pass


SILENT = Progress()
