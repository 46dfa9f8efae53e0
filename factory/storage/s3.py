"""S3, for keys that may only get, put, delete and list below their own prefixes.

Left to itself, s3fs also lists a folder's parent, and asks about the folder as if it were a file.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import IO, Any

import fsspec

from factory.basics.errors import StorageError
from factory.storage.backend import Entry
from factory.storage.remote import RemoteFile
from factory.storage.signed_reads import SignedReads

_CONNECTIONS = 128


class S3File(RemoteFile):
    def __init__(self, url: str) -> None:
        self.filesystem, self.path = _filesystem(os.getpid()), url.partition("://")[2]
        self._bucket, _, self._key = self.path.partition("/")
        self._below = f"{self._key}/" if self._key else ""

    def reach(self) -> None:
        try:
            self._list(self._below, MaxKeys=1)
        except FileNotFoundError:
            raise StorageError(
                f"s3://{self.path}: the bucket {self._bucket!r} does not exist"
            ) from None
        except PermissionError as refusal:
            try:
                self._head()  # a key may be allowed this one file
            except OSError:
                raise refusal from None

    def entry(self) -> Entry:
        if self._key:
            with suppress(FileNotFoundError), self._absence_revealed():
                return self._head()
        if self._key and not self._list(self._below, MaxKeys=1).get("Contents"):
            raise FileNotFoundError(self.path)
        return Entry(self.path.rpartition("/")[2], True, 0, "")

    def entries(self) -> list[Entry]:
        found, onward = [], dict[str, str]()
        while True:
            page = self._list(self._below, Delimiter="/", **onward)
            for folder in page.get("CommonPrefixes", []):
                found.append(Entry(folder["Prefix"][len(self._below) : -1], True, 0, ""))
            for file in page.get("Contents", []):
                found.append(_file(file["Key"][len(self._below) :], file["Size"], file))
            if not page.get("IsTruncated"):
                return [entry for entry in found if entry.name]
            onward = {"ContinuationToken": page["NextContinuationToken"]}

    def read(self, offset: int, size: int | None) -> bytes:
        shortcut = _signed_reads(os.getpid())
        if size and shortcut and (content := shortcut.read(self.path, offset, size)):
            return content
        with self._absence_revealed():
            return super().read(offset, size)

    def open(self, **options: Any) -> IO[bytes]:
        with self._absence_revealed():
            return super().open(**options)

    def _head(self) -> Entry:
        answer = self.filesystem.call_s3("head_object", Bucket=self._bucket, Key=self._key)
        return _file(self._key.rpartition("/")[2], answer["ContentLength"], answer)

    def _list(self, prefix: str, **options: Any) -> dict[str, Any]:
        request = {"Bucket": self._bucket, "Prefix": prefix, **options}
        return self.filesystem.call_s3("list_objects_v2", **request)

    @contextmanager
    def _absence_revealed(self) -> Iterator[None]:
        """S3 may refuse, and not say "no such file", to a key that cannot list the whole bucket."""
        try:
            yield
        except PermissionError:
            try:
                first = self._list(self._key, MaxKeys=1).get("Contents", [])
            except PermissionError:  # this may be the key's own prefix, which is no file
                first = self._list(self._below, MaxKeys=1).get("Contents", [])
            if first and first[0]["Key"] == self._key:
                raise
            raise FileNotFoundError(self.path) from None


def _file(name: str, size: int, facts: dict[str, Any]) -> Entry:
    return Entry(name, False, size, f"{size}:{facts.get('ETag') or facts.get('LastModified')}")


@cache
def _filesystem(process: int) -> Any:
    """A forked process, such as a `DataLoader`'s, cannot use its parent's."""
    # Listings are never cached, since other machines write too. Retries are ours.
    configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    client = {"retries": {"total_max_attempts": 1}, "max_pool_connections": _CONNECTIONS}
    client |= {"signature_version": "s3v4", **configured}  # URLs would get the retired version 2
    filesystem = fsspec.filesystem("s3", use_listings_cache=False, config_kwargs=client)
    filesystem.retries = 1
    return filesystem


@cache
def _signed_reads(process: int) -> SignedReads | None:
    if "proxies" in (filesystem := _filesystem(process)).config_kwargs:
        return None
    return SignedReads(filesystem.url, _CONNECTIONS)
