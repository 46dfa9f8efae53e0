"""Where the chosen samples go: into a folder, or into a zip that mirrors the source's."""

import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, Protocol

from factory.storage import Location


class CopyTarget(Protocol):
    def has(self, name: str) -> bool: ...

    def write(self, name: str, content: bytes) -> None: ...

    def writing(self, name: str) -> AbstractContextManager[IO[bytes]]: ...

    def set_date(self, stream: IO[bytes], modified: float) -> None:
        """Dates the file that is being written, after its last byte."""


class FolderTarget:
    """Writes into a folder. Writes are atomic, so a file that exists is complete."""

    def __init__(self, root: Location) -> None:
        self._root = root

    def has(self, name: str) -> bool:
        return (self._root / safe_name(name)).exists()

    def write(self, name: str, content: bytes) -> None:
        (self._root / safe_name(name)).write(content)

    def writing(self, name: str) -> AbstractContextManager[IO[bytes]]:
        return (self._root / safe_name(name)).writing()

    def set_date(self, stream: IO[bytes], modified: float) -> None:
        stream.flush()
        with suppress(OSError):  # some mounts refuse it
            os.utime(stream.name, (time.time(), modified))


class ZipTarget:
    """Writes into a zip. Names are given as for a folder, so each starts with the zip's name."""

    def __init__(self, archive: zipfile.ZipFile, zip_name: str) -> None:
        self._archive = archive
        self._start = f"{zip_name}/"
        self._written: set[str] = set()

    @property
    def is_empty(self) -> bool:
        return not self._written

    def has(self, name: str) -> bool:
        return name in self._written

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as stream:
            stream.write(content)

    def writing(self, name: str) -> AbstractContextManager[IO[bytes]]:
        self._written.add(name)
        self._header = zipfile.ZipInfo(safe_name(name.removeprefix(self._start)))
        self._header.external_attr = 0o644 << 16
        return self._archive.open(self._header, "w", force_zip64=True)

    def set_date(self, stream: IO[bytes], modified: float) -> None:
        self._header.date_time = max(time.localtime(modified)[:6], self._header.date_time)


class _Empty(Exception):
    pass


@contextmanager
def zip_output(folder: FolderTarget, name: str) -> Iterator[ZipTarget]:
    """A zip that gets no member is not written."""
    with suppress(_Empty), folder.writing(name) as stream, zipfile.ZipFile(stream, "w") as archive:
        target = ZipTarget(archive, name)
        yield target
        if target.is_empty:
            raise _Empty


def safe_name(name: str) -> str:
    """Replaces empty, `.` and `..` parts, which S3 allows but which could leave the destination."""
    return "/".join(
        "_" * (len(part) + 1) if part in ("", ".", "..") else part for part in name.split("/")
    )
