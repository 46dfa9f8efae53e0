"""A zip or tar file as a folder that can only be read."""

import errno
import io
import lzma
import posixpath
import re
import tarfile
import threading
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import IO, NoReturn

from factory.basics.errors import BadImage, FactoryError
from factory.storage.backend import Backend, Entry, Page
from factory.storage.urls import redact

_SUFFIXES = re.compile(r"\.(?:(zip)|tar|tgz|tar\.(?:gz|bz2|xz))$", re.I)
_DAMAGE = zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError

Member = tuple[str, int, object, Callable[[], bytes]]  # path, size, stamp, and how to read it


def archive_kind(name: str) -> str | None:
    match = _SUFFIXES.search(name)
    return match and ("zip" if match[1] else "tar")


def ended_properly(archive: tarfile.TarFile) -> bool:
    """`tarfile` takes any bad header for the end. A true end is two blocks of zeros."""
    return archive.fileobj.read(tarfile.BLOCKSIZE) == bytes(tarfile.BLOCKSIZE)


class ArchivedFile:
    def __init__(self, archive_url: str, path: str, backend_of: Callable[[str], Backend]) -> None:
        self._url, self._path, self._backend_of = archive_url, path, backend_of

    def reach(self) -> None:
        self._backend_of(self._url).reach()

    def entry(self) -> Entry:
        if not self._path:
            self._index()
            return Entry("", True, 0, "")
        folder, name = posixpath.split(self._path)
        if entry := self._index().folders.get(folder, {}).get(name):
            return entry
        raise FileNotFoundError(self._path)

    def page(self, token: str | None) -> Page:
        return Page(list(self._index().folders.get(self._path, {}).values()), None)

    def read(self, offset: int, size: int | None) -> bytes:
        index = self._index()
        if self._path not in index.readers:
            raise FileNotFoundError(self._path)
        try:
            with index.lock:
                return index.readers[self._path]()[offset:][:size]
        except (*_DAMAGE, RuntimeError) as error:  # the last, for a password or an unknown method
            raise BadImage(f"unreadable in its archive ({error})") from None

    def open(self, block: int | None = None) -> IO[bytes]:
        return io.BytesIO(self.read(0, None))

    def write(self, *_: object) -> NoReturn:
        raise OSError(errno.EROFS, "an archive cannot be written to")

    create = take = remove = write

    def _index(self) -> "_Index":
        return _opened(self._url, self._backend_of(self._url).entry().version, self._backend_of)


class _Index:
    def __init__(self, members: Iterator[Member]) -> None:
        self.lock = threading.Lock()
        self.readers: dict[str, Callable[[], bytes]] = {}
        self.folders: dict[str, dict[str, Entry]] = defaultdict(dict)
        for name, size, stamp, read in members:
            path = posixpath.normpath(f"/{name}").lstrip("/")
            self.readers[path] = read
            path, name = posixpath.split(path)
            self.folders[path][name] = Entry(name, False, size, f"{size}:{stamp}")
            while path:
                path, name = posixpath.split(path)
                self.folders[path][name] = Entry(name, True, 0, "")


@lru_cache(maxsize=4)
def _opened(url: str, version: str, backend_of: Callable[[str], Backend]) -> _Index:
    stream = backend_of(url).open(block=1 << 20)
    is_zip = stream.read(2) == b"PK" and zipfile.is_zipfile(stream)
    stream.seek(0)
    try:
        return _Index(_zip_members(stream) if is_zip else _tar_members(stream, version))
    except _DAMAGE:
        raise FactoryError(f"{redact(url)}: is cut off, or is no zip or tar archive") from None


def _zip_members(stream: IO[bytes]) -> Iterator[Member]:
    archive = zipfile.ZipFile(stream)
    for info in archive.infolist():
        if not info.is_dir():
            yield info.filename, info.file_size, info.CRC, partial(archive.read, info)


def _tar_members(stream: IO[bytes], version: str) -> Iterator[Member]:
    archive = tarfile.open(fileobj=stream)  # noqa: SIM115 (it stays open for its readers)

    def read(member: tarfile.TarInfo) -> bytes:
        return (archive.extractfile(member) or io.BytesIO()).read()

    for member in archive:
        if member.isreg():
            yield member.name, member.size, version, partial(read, member)
    if not ended_properly(archive):
        raise EOFError
