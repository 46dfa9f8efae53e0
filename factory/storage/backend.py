"""The interface of each kind of storage. A call is one attempt, which `Location` may retry."""

import errno
from pathlib import Path
from typing import IO, NamedTuple, NoReturn, Protocol, Self

BLOCK = 1 << 23  # bytes that a remote stream fetches at a time


class Entry(NamedTuple):
    """A file or folder in a listing."""

    name: str
    is_folder: bool
    size: int
    version: str  # changes whenever the content does
    modified: float = 0  # in seconds since 1970, or 0 if the storage does not say

    @classmethod
    def at(cls, path: str, is_folder: bool, size: int, stamp: object) -> Self:
        """Without a `stamp`, such as an ETag or a date, the version is unknown."""
        name = path.rstrip("/").rpartition("/")[2]
        return cls(name, is_folder, size, f"{size}:{stamp}" if stamp else "")


class Page(NamedTuple):
    """One page of a folder's listing. By name, its files sort after those of earlier pages."""

    entries: list[Entry]
    next: str | None  # the token that gives the next page


class Backend(Protocol):
    """Operations on one file or folder. They raise `FileNotFoundError` if it is missing."""

    def check_reachable(self) -> None: ...

    def entry(self) -> Entry: ...

    def page(self, token: str | None) -> Page: ...

    def read(self, offset: int, size: int | None) -> bytes: ...

    def open(self, block: int | None = BLOCK) -> IO[bytes]:
        """Opens a stream. A `block` of 0 turns off read-ahead; None means sequential reads."""

    def write(self, content: bytes) -> None: ...

    def create(self, content: bytes) -> bool: ...

    def take(self, spool: Path) -> None:
        """Stores the local file `spool` as this file, possibly by moving it."""

    def remove(self) -> None: ...


class ReadOnly:
    """The writing half of a `Backend` that cannot be written to."""

    refusal: str

    def write(self, *_: object) -> NoReturn:
        raise OSError(errno.EROFS, self.refusal)

    create = take = remove = write
