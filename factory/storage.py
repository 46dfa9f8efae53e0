"""Paths and fsspec URLs behind one type, with all-or-nothing writes.

Every failure leaves here as a `StorageError` that names the location and the cause. One that
may pass, such as a server that is away, is first retried for `PATIENCE` seconds.
"""

import errno
import hashlib
import os
import re
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import fsspec

from factory.errors import AccessDenied, FactoryError, MissingFile, StorageError, UsageError

PATIENCE = 120.0
PARTIAL_SUFFIX = ".partial"
_NO_RANGES = "the server cannot send part of a file; `download` the dataset first"

Item = TypeVar("Item")
Result = TypeVar("Result")


class Digest(NamedTuple):
    size: int
    sha256: str

    @classmethod
    def of(cls, content: bytes) -> "Digest":
        return cls(len(content), hashlib.sha256(content).hexdigest())

    @classmethod
    def of_stream(cls, stream: IO[bytes]) -> "Digest":
        sha256, size = hashlib.sha256(), 0
        while block := stream.read(1 << 23):
            sha256.update(block)
            size += len(block)
        return cls(size, sha256.hexdigest())


class Entry(NamedTuple):
    name: str
    is_folder: bool
    size: int
    version: str  # changes whenever the content does


@dataclass(frozen=True, repr=False)
class Location:
    url: str  # an absolute path, or a URL

    @classmethod
    def of(cls, where: "Where") -> "Location":
        if isinstance(where, Location):
            return where
        text = os.fspath(where).removeprefix("file://")
        if re.match(r"s3a?://[^/]*[:@]", text):
            raise UsageError("an s3:// URL cannot hold keys; use the AWS variables or a profile")
        if "://" in text:
            return cls(text.rstrip("/"))
        return cls(os.path.abspath(os.path.expanduser(text)))  # noqa: PTH100, PTH111

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url.rstrip('/')}/{name}") if name else self

    def __repr__(self) -> str:
        return redact(self.url)

    @property
    def is_local(self) -> bool:
        return self.url.startswith("/") or "://" not in self.url

    @property
    def is_web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def parent(self) -> "Location":
        return Location(self.url.rpartition("/")[0] or "/")

    def is_same(self, other: "Location") -> bool:
        """Also through symbolic links."""
        return self._real_url() == other._real_url()

    def _real_url(self) -> str:
        return os.path.realpath(self.url) if self.is_local else self.url

    def resolve(self) -> tuple[Any, str]:
        """The fsspec filesystem, and the path within it."""
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        if self.url.startswith(("s3://", "s3a://")):
            return _s3(), self.url.partition("://")[2]
        if self.is_web:
            return fsspec.filesystem(
                "http", client_kwargs={"trust_env": True}
            ), self.url  # for proxies
        return fsspec.url_to_fs(self.url)

    def reach(self) -> None:
        """Fails at once, without the usual patience, if the storage cannot be used at all."""
        if self.url.startswith(("s3://", "s3a://")):
            bucket, _, prefix = self.url.partition("://")[2].partition("/")
            listing = {"Bucket": bucket, "Prefix": prefix, "MaxKeys": 1}
            try:
                self._attempt(lambda fs, _: fs.call_s3("list_objects_v2", **listing), patience=2)
            except MissingFile:
                raise StorageError(f"{self}: the bucket {bucket!r} does not exist") from None
        elif self.is_web:
            import requests

            try:  # any answer will do: a folder on a web server often has no page
                requests.head(self.url, timeout=15)
            except requests.RequestException as error:
                raise StorageError(f"{self}: cannot connect ({type(error).__name__})") from None
        elif not self.is_local:
            self._attempt(lambda fs, path: fs.exists(path), patience=2)

    def read(
        self, offset: int = 0, size: int | None = None, *, patience: float | None = None
    ) -> bytes:
        end = None if size is None else offset + size
        start = offset if offset or end else None
        content = self._attempt(lambda fs, path: fs.cat_file(path, start=start, end=end), patience)
        if size is not None and len(content) > size:
            raise StorageError(f"{self}: {_NO_RANGES}")
        return content

    def read_with(self, reader: Callable[[IO[bytes]], Result], **options: Any) -> Result:
        """Calls `reader` with the open file, again if the storage fails under it."""

        def read(fs: Any, path: str) -> Result:
            with fs.open(path, "rb", **options) as stream:
                return reader(stream)

        try:
            return self._attempt(read)
        except ValueError as error:
            if self.is_web and re.search("range requests|seek streaming", str(error)):
                raise StorageError(f"{self}: {_NO_RANGES}") from None
            raise

    def digest(self) -> Digest:
        return self.read_with(Digest.of_stream)

    def exists(self) -> bool:
        return self.kind() is not None

    def kind(self) -> str | None:
        """'file', 'directory', or None if there is nothing here."""
        try:
            return Location(self._real_url())._attempt(lambda fs, path: fs.info(path))["type"]
        except MissingFile:
            return None

    def entries(self) -> list[Entry]:
        """This folder's own files and folders, by name. A missing folder has none."""

        def list_folder(fs: Any, path: str) -> list[Entry]:
            if self.is_local:
                return [_local_entry(entry) for entry in Path(path).iterdir()]
            return [
                _entry(info)
                for info in fs.ls(path, detail=True)
                if info["name"].rstrip("/") != path
            ]

        try:
            return sorted(self._attempt(list_folder))
        except MissingFile:
            return []

    def write(self, content: bytes, *, patience: float | None = None) -> Digest:
        if self.is_local:
            with self.writing() as stream:
                stream.write(content)
        else:
            self._attempt(lambda fs, path: fs.pipe_file(path, content), patience)
        return Digest.of(content)

    def create(self, content: bytes) -> bool:
        """Writes the file only if there is none; of several rivals, one gets True."""

        def create(fs: Any, path: str) -> bool:
            if self.is_local:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            try:
                fs.pipe_file(path, content, mode="create")
            except OSError as error:
                # S3 servers say so with a failed precondition, or a conflict between rivals.
                if isinstance(error, FileExistsError) or _http_status(error) in (409, 412):
                    return False
                raise
            return True

        return self._attempt(create)

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        """A file that appears here whole when the block ends, or not at all.

        A remote file is spooled to local disk, so that a failed upload can be repeated.
        """
        folder = Path(self.url).parent if self.is_local else Path(tempfile.gettempdir())
        spool = folder / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with spool.open("w+b") as stream:
                yield stream
                if self.is_local:
                    stream.flush()
                    os.fsync(stream.fileno())
            if self.is_local:
                spool.replace(self.url)
            else:
                self._attempt(lambda fs, path: fs.put_file(str(spool), path))
        except OSError as error:
            place = self if self.is_local else f"{self} (spooled in {folder})"
            raise _explained(place, error) from error
        finally:
            with suppress(OSError):
                spool.unlink()

    def copy_to(self, target: "Location") -> None:
        if self.is_local and target.is_local:
            with suppress(OSError):  # files are never changed in place, so a link is a copy
                Path(target.url).parent.mkdir(parents=True, exist_ok=True)
                os.link(self.url, target.url)
                return
        with target.writing() as copy:

            def pour(stream: IO[bytes]) -> None:
                copy.seek(0)
                while block := stream.read(1 << 23):
                    copy.write(block)

            self.read_with(pour)

    def remove(self, *, patience: float | None = None) -> None:
        with suppress(MissingFile):
            self._attempt(lambda fs, path: fs.rm_file(path), patience)

    def _attempt(
        self, action: Callable[[Any, str], Result], patience: float | None = None
    ) -> Result:
        deadline, pause = time.monotonic() + (PATIENCE if patience is None else patience), 0.25
        while True:
            try:
                filesystem, path = self.resolve()
            except (ImportError, ValueError) as error:
                raise _explained(self, error) from None
            try:
                return action(filesystem, path)
            except Exception as error:
                if not _is_storage_failure(error):
                    raise
                if self.is_local or not _may_pass(error) or time.monotonic() + pause > deadline:
                    raise _explained(self, error) from None  # the original may quote a secret
            time.sleep(pause)
            pause = min(2 * pause, 4)


Where = Location | str | os.PathLike[str]


def redact(text: str) -> str:
    """Removes the passwords and signed queries of any URLs in the text."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(https?://[^\s?'\"]*)\?[^\s'\"]*", r"\1", text)


def prefetched(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int = 8, ahead: int = 0
) -> Iterator[Result]:
    """`map` on threads, in order, with a bounded number of results held."""
    pending: deque[Future[Result]] = deque()
    executor = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) > (ahead or 2 * threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@cache
def _s3() -> Any:
    # Listings are never cached, since other machines write too. Retries are `_attempt`'s.
    configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    client = {"retries": {"total_max_attempts": 1}, "max_pool_connections": 32, **configured}
    filesystem = fsspec.filesystem("s3", use_listings_cache=False, config_kwargs=client)
    filesystem.retries = 1
    return filesystem


def _local_entry(path: Path) -> Entry:
    try:
        status = path.stat()
    except OSError:  # a broken link; whoever reads it learns why
        return Entry(path.name, False, 0, "")
    version = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return Entry(path.name, path.is_dir(), status.st_size if path.is_file() else 0, version)


def _entry(info: dict[str, Any]) -> Entry:
    stamps = (info.get(key) for key in ("ETag", "etag", "mtime", "created"))
    stamp, size = next(filter(None, stamps), None), info.get("size") or 0
    name = info["name"].rstrip("/").rpartition("/")[2]
    return Entry(name, info["type"] == "directory", size, f"{size}:{stamp}" if stamp else "")


def _is_storage_failure(error: Exception) -> bool:
    library = type(error).__module__.partition(".")[0]
    clients = ("botocore", "aiobotocore", "aiohttp", "fsspec", "s3fs")
    return not isinstance(error, FactoryError) and (
        isinstance(error, OSError) or library in clients
    )


def _http_status(error: BaseException) -> int | None:
    response = getattr(error.__cause__, "response", None) or getattr(error, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return getattr(error, "status", None)


def _may_pass(error: BaseException) -> bool:
    if status := _http_status(error):
        return status >= 500 or status in (408, 429)
    kinds = " ".join(kind.__name__ for kind in type(error).__mro__)
    passing = re.search("Connection|Timeout|Payload|Incomplete|HTTPClient|Streaming", kinds)
    return bool(passing) or (error.__cause__ is not None and _may_pass(error.__cause__))


def _explained(place: object, error: Exception) -> StorageError:
    cause = redact(getattr(error, "strerror", None) or str(error) or type(error).__name__)
    leads_nowhere = getattr(error, "errno", None) in (errno.ENOTDIR, errno.ELOOP)
    if leads_nowhere or (isinstance(error, FileNotFoundError) and not _may_pass(error)):
        return MissingFile(f"{place}: no such file or folder")
    if isinstance(error, PermissionError):
        return AccessDenied(f"{place}: access denied: {cause}")
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        cause = "no space left on the disk"
    return StorageError(f"{place}: {cause}")
