"""How long work tells its caller where it stands. The jobs supply one that prints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]
Total = int | Callable[[], int]  # a function, while more work is still being found


class Progress:
    """Reports nothing."""

    @contextmanager
    def stage(self, title: str, total: Total, unit: str) -> Iterator[Advance]:
        yield lambda count: None

    def note(self, text: str) -> None:
        pass


SILENT = Progress()
