"""The storage backend for any URL that fsspec supports."""

from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

import fsspec

from factory.storage import failures
from factory.storage.backend import BLOCK, Entry, Page
from factory.storage.streams import RangeStream
from factory.storage.urls import redact

_GOOGLE = ("gs", "gcs")
_SLOWEST_UPLOAD = 50_000  # bytes a second


class RemoteFile:
    def __init__(self, url: str) -> None:
        self.url = url
        self._filesystem, self.path = fsspec.url_to_fs(url, **_timeout_options(url))

    @property
    def filesystem(self) -> Any:
        return self._filesystem

    def check_reachable(self) -> None:
        with suppress(FileNotFoundError):
            self.entry()

    def entry(self) -> Entry:
        self.filesystem.invalidate_cache()  # other machines write too
        return entry_of(self.filesystem.info(self.path))

    def page(self, token: str | None) -> Page:
        self.filesystem.invalidate_cache()
        listing = self.filesystem.ls(self.path, detail=True)
        below = (info for info in listing if info["name"].rstrip("/") != self.path)
        return Page(list(map(entry_of, below)), None)

    def read(self, offset: int, size: int | None) -> bytes:
        end = None if size is None else offset + size
        return self.filesystem.cat_file(self.path, start=offset if offset or end else None, end=end)

    def open(self, block: int | None = BLOCK) -> IO[bytes]:
        entry = self.entry()
        if entry.is_folder:
            raise FileNotFoundError(self.path)
        return cast(IO[bytes], RangeStream(self, entry, block, redact(self.url)))

    def write(self, content: bytes) -> None:
        self.filesystem.pipe_file(self.path, content, **self._deadline(len(content)))

    def create(self, content: bytes) -> bool:
        """Checks for the file first, since some servers reject or ignore a conditional write."""
        with suppress(FileNotFoundError):
            self.entry()
            return False
        try:
            self.filesystem.pipe_file(
                self.path, content, mode="create", **self._deadline(len(content))
            )
        except Exception as error:
            status = failures.http_status(error)
            if isinstance(error, FileExistsError) or status in (409, 412):
                return False
            if status not in (400, 405, 501) and not isinstance(error, NotImplementedError):
                raise
            self.write(content)
        return True

    def take(self, spool: Path) -> None:
        self.filesystem.put_file(str(spool), self.path, **self._deadline(spool.stat().st_size))

    def remove(self) -> None:
        self.filesystem.rm_file(self.path)

    def _deadline(self, size: int) -> dict[str, float]:
        """aiohttp has no timeout for sending, and these clients do not show their progress."""
        seconds = failures.SILENCE + size / _SLOWEST_UPLOAD
        return {"timeout": seconds} if self.filesystem.async_impl else {}


def _timeout_options(url: str) -> dict[str, Any]:
    """Google's client has no timeout, unless the user has configured one."""
    protocol = url.partition("://")[0]
    if protocol not in _GOOGLE or any(
        "requests_timeout" in fsspec.config.conf.get(name, {}) for name in _GOOGLE
    ):
        return {}
    import aiohttp  # which that client brings

    # A limit on the whole request would cut off a large file.
    silence = aiohttp.ClientTimeout(sock_connect=failures.SILENCE, sock_read=failures.SILENCE)
    return {"requests_timeout": silence}


def entry_of(info: dict[str, Any]) -> Entry:
    stamps = (info.get(key) for key in ("ETag", "etag", "Last-Modified", "mtime", "created"))
    stamp = next(filter(None, stamps), None)
    return Entry.at(info["name"], info["type"] == "directory", info.get("size") or 0, stamp)
