"""A remote file as a seekable stream of range requests, each of which is retried separately."""

import io
from collections.abc import Callable
from typing import Any

from factory.basics.errors import ChangedFile, StorageError
from factory.storage import failures
from factory.storage.backend import BLOCK, Backend, Entry


class RangeStream(io.RawIOBase):
    """Fetches `block` bytes at a time, or exactly the bytes asked for if `block` is 0."""

    def __init__(self, file: Backend, entry: Entry, block: int | None, name: str) -> None:
        self._file = file
        self._entry = entry
        self._block = BLOCK if block is None else block
        self._name = name
        self._position = 0
        self._held = b""
        self._held_from = 0
        self._requests = 0

    def __exit__(self, kind: Any, *_: object) -> None:
        """Checks that the file did not change between requests, which would mix two versions."""
        self.close()
        if not kind and self._requests > 1:
            now = self._retried(self._file.entry)
            if now.version != self._entry.version:
                raise ChangedFile(f"{self._name}: changed while it was being read")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._entry.size)[whence]
        if position < 0:
            raise OSError("cannot seek before the start of a file")
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        end = self._entry.size
        if size is not None and size >= 0:
            end = min(end, self._position + size)
        pieces = []
        while self._position < end:
            if not 0 <= self._position - self._held_from < len(self._held):
                self._fetch(end)
            piece = self._held[self._position - self._held_from : end - self._held_from]
            if not piece:
                raise ChangedFile(f"{self._name}: changed while it was being read")
            pieces.append(piece)
            self._position += len(piece)
        return b"".join(pieces)

    def _fetch(self, end: int) -> None:
        start = 0 if self._entry.size <= self._block else self._position
        size = min(max(end - start, self._block), self._entry.size - start)
        self._held = self._retried(lambda: self._file.read(start, size))
        self._held_from = start
        self._requests += 1
        if len(self._held) > size:
            raise StorageError(f"{self._name}: {failures.NO_RANGES}")

    def _retried(self, request: Callable[[], failures.Result]) -> failures.Result:
        return failures.retried(request, self._name, None)
