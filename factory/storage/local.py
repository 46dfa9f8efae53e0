"""The storage backend for local disks and shared mounts."""

import os
import stat
import uuid
from pathlib import Path
from typing import IO

from factory.storage.backend import Entry, Page

PARTIAL_SUFFIX = ".partial"


def spool_in(folder: Path) -> Path:
    """Creates `folder` if needed, and returns a unique path in it for a temporary file."""
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"


class LocalFile:
    def __init__(self, path: str) -> None:
        self._path = Path(path)

    def check_reachable(self) -> None:
        pass

    def entry(self) -> Entry:
        return _entry(self._path.name, self._path.stat())

    def page(self, token: str | None) -> Page:
        with os.scandir(self._path) as listing:
            return Page(list(map(_listed, listing)), None)

    def read(self, offset: int, size: int | None) -> bytes:
        with self.open() as stream:
            if offset:  # a pipe cannot seek
                stream.seek(offset)
            return stream.read(-1 if size is None else size)

    def open(self, block: int | None = None) -> IO[bytes]:
        return self._path.open("rb")

    def write(self, content: bytes) -> None:
        spool = spool_in(self._path.parent)
        try:
            spool.write_bytes(content)
            self.take(spool)
        finally:
            spool.unlink(missing_ok=True)

    def create(self, content: bytes) -> bool:
        spool = spool_in(self._path.parent)
        try:
            spool.write_bytes(content)
            self._link_or_copy(spool)
        except FileExistsError:
            return False
        finally:
            spool.unlink(missing_ok=True)
        return True

    def take(self, spool: Path) -> None:
        with spool.open("r+b") as stream:
            os.fsync(stream.fileno())
        spool.replace(self._path)

    def remove(self) -> None:
        self._path.unlink()

    def _link_or_copy(self, spool: Path) -> None:
        """Creates the file, or fails if it exists. A hard link makes this atomic."""
        try:
            os.link(spool, self._path)
        except OSError:  # some file systems have no links
            with self._path.open("xb") as stream:
                stream.write(spool.read_bytes())


def _listed(found: os.DirEntry[str]) -> Entry:
    try:
        return _entry(found.name, found.stat())
    except OSError:  # a broken link, whose error is reported when it is read
        return Entry(found.name, False, 0, "")


def _entry(name: str, status: os.stat_result) -> Entry:
    size = status.st_size if stat.S_ISREG(status.st_mode) else 0
    version = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return Entry(name, stat.S_ISDIR(status.st_mode), size, version, status.st_mtime)
