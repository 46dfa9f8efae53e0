"""What a kind of storage does for a `Location`. Each call is one try, which may be repeated."""

from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol


class Entry(NamedTuple):
    name: str
    is_folder: bool
    size: int
    version: str  # changes whenever the content does


class Backend(Protocol):
    """Of one file or folder. A missing one raises `FileNotFoundError`."""

    def reach(self) -> None: ...

    def entry(self) -> Entry: ...

    def entries(self) -> list[Entry]: ...

    def read(self, offset: int, size: int | None) -> bytes: ...

    def open(self, **options: Any) -> IO[bytes]: ...

    def write(self, content: bytes) -> None: ...

    def create(self, content: bytes) -> bool: ...

    def take(self, spool: Path) -> None:
        """Gets the content of a local file, which it may use up."""

    def remove(self) -> None: ...
