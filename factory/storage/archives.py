"""Presents a zip or tar file as a read-only folder."""

import io
import posixpath
import re
import tarfile
import threading
import time
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import IO, NamedTuple, cast

from factory.basics.errors import BadImage, FactoryError
from factory.storage import tars, temporary, urls
from factory.storage.backend import Backend, Entry, Page, ReadOnly

_SUFFIXES = re.compile(r"\.(?:(zip)|tar|tgz|txz|tbz2?|tar\.(?:gz|bz2|xz))$", re.I)
_DAMAGE = zipfile.BadZipFile, *tars.CORRUPTION  # a zip has the same decompressors
_BLOCK = 1 << 20
_MOST_HOPS = 40  # the longest chain of links that is followed

_opening = threading.RLock()  # so that several threads share one index

BackendOf = Callable[[str], Backend]


def archive_kind(name: str) -> str | None:
    match = _SUFFIXES.search(name)
    return match and ("zip" if match[1] else "tar")


class _Member(NamedTuple):
    name: str
    size: int
    stamp: object
    open: Callable[[], IO[bytes]]
    offset: int  # of the member's header in the archive
    modified: float


class ArchivedFile(ReadOnly):
    """The `Backend` for a path inside an archive."""

    refusal = "an archive cannot be written to"

    def __init__(self, archive_url: str, path: str, backend_of: BackendOf) -> None:
        self._url = archive_url
        self._path = path
        self._backend_of = backend_of

    def check_reachable(self) -> None:
        self._backend_of(self._url).check_reachable()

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
        """Decompresses the member only as far as the end of the requested range."""
        index = self._index()
        with index.lock, _damage_explained(), index.open(self._path) as stream:
            stream.seek(offset)
            return stream.read(-1 if size is None else size)

    def open(self, block: int | None = None) -> IO[bytes]:
        """Returns a temporary copy, since each backward seek would decompress the member again."""
        index = self._index()
        with index.lock, _damage_explained(), index.open(self._path) as stream:
            return temporary.copy_of(stream)

    def _index(self) -> "_Index":
        return _index_of(self._url, self._backend_of)


def path_at(url: str, offset: int, backend_of: BackendOf) -> str:
    """Returns the path inside the archive of the member whose header is at `offset`."""
    paths = _index_of(url, backend_of).paths
    if offset not in paths:
        raise FileNotFoundError(url)
    return paths[offset]


class _Index:
    """An archive's members, by path and by folder."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.folders: dict[str, dict[str, Entry]] = defaultdict(dict)
        self.paths: dict[int, str] = {}
        self._members: dict[str, _Member] = {}
        self._repeats: dict[str, int] = defaultdict(lambda: 1)

    def add(self, member: _Member) -> None:
        path = _normalised(member.name).replace("::", ":_:")  # in a URL, "::" would end the path
        # Some programs mark a folder with an empty file.
        if path in self.folders and not member.size:
            return
        while path in self._members or path in self.folders:  # an archive may hold a name twice
            self._repeats[path] += 1
            stem, suffix = posixpath.splitext(path)
            path = f"{stem}#{self._repeats[path]}{suffix}"
        self._members[path] = member
        self.paths[member.offset] = path
        path, name = posixpath.split(path)
        version = f"{member.size}:{member.stamp}"
        self.folders[path][name] = Entry(name, False, member.size, version, member.modified)
        while path:
            path, name = posixpath.split(path)
            self.folders[path][name] = Entry(name, True, 0, "")

    def open(self, path: str) -> IO[bytes]:
        if path not in self._members:
            raise FileNotFoundError(path)
        return self._members[path].open()


def _index_of(url: str, backend_of: BackendOf) -> _Index:
    version = backend_of(url).entry().version
    with _opening:
        return _read_index(url, version, backend_of)


@lru_cache(maxsize=8)
def _read_index(url: str, version: str, backend_of: BackendOf) -> _Index:
    stream = _random_access(url, backend_of)
    is_zip = stream.read(2) == b"PK" and zipfile.is_zipfile(stream)
    stream.seek(0)
    index = _Index()
    try:
        for member in _zip_members(stream) if is_zip else _tar_members(stream, version):
            index.add(member)
    except (*_DAMAGE, tars.DamagedTar, UnicodeDecodeError, NotImplementedError):
        raise FactoryError(f"{urls.shown(url)}: is cut off, or is no zip or tar archive") from None
    return index


def _random_access(url: str, backend_of: BackendOf) -> IO[bytes]:
    """Opens an archive for seeking. A web tar is downloaded, as indexing reads it all anyway."""
    if urls.is_web(url) and archive_kind(urls.name_of(url)) == "tar":
        with backend_of(url).open(block=None) as stream:
            return temporary.copy_of(stream)
    return backend_of(url).open(block=_BLOCK)


def _zip_members(stream: IO[bytes]) -> Iterator[_Member]:
    archive = zipfile.ZipFile(stream)
    for info in archive.infolist():
        if not info.is_dir():
            opener = partial(archive.open, info)
            date = time.mktime((*info.date_time, 0, 0, -1))
            yield _Member(info.filename, info.file_size, info.CRC, opener, info.header_offset, date)


def _tar_members(stream: IO[bytes], version: str) -> Iterator[_Member]:
    is_compressed = tars.compression_of(stream.read(tarfile.BLOCKSIZE))
    stream.seek(0)
    if is_compressed:  # decompress once, or every read would start from the beginning
        with tars.damage_noticed(), stream:
            stream = temporary.copy_of(cast(IO[bytes], tars.inflated(stream)))
    headers = [member.header for member in tars.members(stream)]
    stream.seek(0)
    archive = tarfile.TarFile(fileobj=stream)

    def opened(header: tarfile.TarInfo) -> IO[bytes]:
        return archive.extractfile(header) or io.BytesIO()

    for header, target in _with_targets(headers):
        opener = partial(opened, target)
        yield _Member(header.name, target.size, version, opener, header.offset, target.mtime)


def _with_targets(
    headers: list[tarfile.TarInfo],
) -> Iterator[tuple[tarfile.TarInfo, tarfile.TarInfo]]:
    """Pairs each file, and each link to a file, with the member that holds its bytes."""
    latest = {_normalised(header.name): header for header in headers}
    so_far: dict[str, tarfile.TarInfo] = {}
    for header in headers:
        target: tarfile.TarInfo | None = header
        for _ in range(_MOST_HOPS):
            if target is None or not (target.islnk() or target.issym()):
                break
            folder = posixpath.dirname(target.name) if target.issym() else ""
            path = _normalised(posixpath.join(folder, target.linkname))
            target = so_far.get(path) or latest.get(path)
        so_far[_normalised(header.name)] = target or header
        if target and target.isreg():
            yield header, target


def _normalised(name: str) -> str:
    return posixpath.normpath(f"/{name}").lstrip("/")


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    # `zipfile` raises RuntimeError for a password or an unknown compression method.
    except (*_DAMAGE, RuntimeError) as error:
        raise BadImage(f"unreadable in its archive ({error})") from None
