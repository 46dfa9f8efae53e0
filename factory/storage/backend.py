"""What a kind of storage does for a `Location`. Each call is one try, which may be repeated."""

from pathlib import Path
from typing import IO, NamedTuple, Protocol

BLOCK = 1 << 23  # bytes that a remote stream fetches at a time


class Entry(NamedTuple):
    name: str
    is_folder: bool
    size: int
    version: str  # changes whenever the content does


class Page(NamedTuple):
    """A part of a folder's listing. Its files come after those of the page before, by name."""

    entries: list[Entry]
    next: str | None  # the token that gives the next page


class Backend(Protocol):
    """Of one file or folder. A missing one raises `FileNotFoundError`."""

    def reach(self) -> None: ...

    def entry(self) -> Entry: ...

    def page(self, token: str | None) -> Page: ...

    def read(self, offset: int, size: int | None) -> bytes: ...

    def open(self, block: int | None = BLOCK) -> IO[bytes]:
        """A `block` of 0 reads nothing ahead. None is for reading straight through."""

    def write(self, content: bytes) -> None: ...

    def create(self, content: bytes) -> bool: ...

    def take(self, spool: Path) -> None:
        """Gets the content of a local file, which it may use up."""

    def remove(self) -> None: ...
