"""The S3 backend. It needs only permission to get, put, delete and list below a prefix.

It calls the S3 API directly, because s3fs also lists a folder's parent, asks about a folder as if
it were a file, and repeats a whole upload when one of its parts fails.
"""

import io
import math
import mimetypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from botocore.exceptions import CredentialRetrievalError, NoCredentialsError

from factory.basics.errors import StorageError
from factory.storage import failures, s3_clients
from factory.storage.backend import Entry, Page
from factory.storage.prefetching import prefetched
from factory.storage.remote import RemoteFile

PART = 1 << 25  # bytes in each part of a multipart upload
_MOST_PARTS = 10_000
_PARTS_AT_ONCE = 3

Result = TypeVar("Result")


class S3File(RemoteFile):
    def __init__(self, url: str) -> None:
        self.url = url
        self.path = url.partition("://")[2]
        self._bucket, _, self._key = self.path.partition("/")
        self._below = f"{self._key}/" if self._key else ""
        self._is_anonymous = False

    @property
    def filesystem(self) -> Any:
        return s3_clients.client(self._is_anonymous)

    def check_reachable(self) -> None:
        self._reading(self._reach)

    def entry(self) -> Entry:
        return self._reading(self._entry)

    def page(self, token: str | None) -> Page:
        return self._reading(partial(self._page, token))

    def read(self, offset: int, size: int | None) -> bytes:
        return self._reading(partial(self._read, offset, size))

    def write(self, content: bytes) -> None:
        self._upload(io.BytesIO(content), len(content))

    def take(self, spool: Path) -> None:
        with spool.open("rb") as stream:
            self._upload(stream, spool.stat().st_size)

    def create(self, content: bytes) -> bool:
        with self._credentials_checked():
            return super().create(content)

    def remove(self) -> None:
        self._call("delete_object")

    def _reach(self) -> None:
        try:
            self._list(self._below, MaxKeys=1)
        except FileNotFoundError:
            raise StorageError(
                f"s3://{self.path}: the bucket {self._bucket!r} does not exist"
            ) from None
        except PermissionError as refusal:
            try:
                self._head()  # the credentials may allow only this one file
            except (PermissionError, FileNotFoundError):
                raise refusal from None

    def _entry(self) -> Entry:
        file = None
        if self._key:
            with suppress(FileNotFoundError), self._absence_revealed():
                file = self._head()
        if file and (file.size or not self._is_also_a_folder()):
            return file
        if self._key and not file and not self._holds_anything():
            raise FileNotFoundError(self.path)
        return Entry(self.path.rpartition("/")[2], True, 0, "")

    def _is_also_a_folder(self) -> bool:
        """Some programs mark a folder with an empty object of its name."""
        with suppress(PermissionError):
            return self._holds_anything()
        return False

    def _holds_anything(self) -> bool:
        return bool(self._list(self._below, MaxKeys=1).get("Contents"))

    def _page(self, token: str | None) -> Page:
        return self._page_below(self._below, token)

    def _page_below(self, prefix: str, token: str | None) -> Page:
        onward = {"ContinuationToken": token} if token else {}
        answer = self._list(prefix, Delimiter="/", **onward)
        start = len(self._below)
        found = [
            _file(file["Key"][start:], file["Size"], file)
            for file in answer.get("Contents", [])
            if file["Key"] != prefix
        ]
        for folder in (each["Prefix"] for each in answer.get("CommonPrefixes", [])):
            if folder == f"{prefix}/":
                found += self._all_below(folder)
            else:
                found.append(Entry(folder[start:-1], True, 0, ""))
        return Page(found, answer["NextContinuationToken"] if answer.get("IsTruncated") else None)

    def _all_below(self, prefix: str) -> Iterator[Entry]:
        """Lists a nameless folder between two slashes, so its entries' names start with one."""
        page = self._page_below(prefix, None)
        yield from page.entries
        while page.next:
            page = self._page_below(prefix, page.next)
            yield from page.entries

    def _read(self, offset: int, size: int | None) -> bytes:
        with self._absence_revealed():
            return super().read(offset, size)

    def _upload(self, stream: IO[bytes], size: int) -> None:
        kind, _ = mimetypes.guess_type(self._key)
        described = {"ContentType": kind} if kind else {}
        if size <= PART:
            self._call("put_object", Body=stream.read(), **described)
            return
        upload = self._retried("create_multipart_upload", **described)["UploadId"]

        def send(part: tuple[int, bytes]) -> dict[str, Any]:
            number, body = part
            answer = self._retried("upload_part", UploadId=upload, PartNumber=number, Body=body)
            return {"PartNumber": number, "ETag": answer["ETag"]}

        bodies = iter(partial(stream.read, max(PART, math.ceil(size / _MOST_PARTS))), b"")
        try:
            parts = list(prefetched(send, enumerate(bodies, 1), _PARTS_AT_ONCE, _PARTS_AT_ONCE))
            whole = {"UploadId": upload, "MultipartUpload": {"Parts": parts}}
            self._retried("complete_multipart_upload", **whole)
        except StorageError:
            with suppress(Exception):
                self._call("abort_multipart_upload", UploadId=upload)
            raise

    def _retried(self, method: str, **options: Any) -> dict[str, Any]:
        return failures.retried(partial(self._call, method, **options), self.url, None)

    def _call(self, method: str, **options: Any) -> dict[str, Any]:
        options |= {"Bucket": self._bucket, "Key": self._key}
        with self._credentials_checked():
            if "Body" in options:
                return s3_clients.upload(self.filesystem, method, options.pop("Body"), **options)
            return self.filesystem.call_s3(method, **options)

    def _head(self) -> Entry:
        answer = self._call("head_object")
        return _file(self._key.rpartition("/")[2], answer["ContentLength"], answer)

    def _list(self, prefix: str, **options: Any) -> dict[str, Any]:
        request = {"Bucket": self._bucket, "Prefix": prefix, **options}
        return self.filesystem.call_s3("list_objects_v2", **request)

    def _reading(self, action: Callable[[], Result]) -> Result:
        """Runs a read with credentials if there are any, or else anonymously (a public bucket)."""
        if self._bucket in s3_clients.public_buckets:
            with suppress(PermissionError):
                return self._anonymously(action)
            s3_clients.public_buckets.discard(self._bucket)
        try:
            with self._credentials_checked():
                return action()
        except failures.NoCredentials as failure:
            try:
                result = self._anonymously(action)
            except PermissionError:
                raise failures.NoCredentials(f"{failure}, and it is not public") from None
        s3_clients.public_buckets.add(self._bucket)
        return result

    def _anonymously(self, action: Callable[[], Result]) -> Result:
        self._is_anonymous = True
        try:
            return action()
        finally:
            self._is_anonymous = False

    @contextmanager
    def _credentials_checked(self) -> Iterator[None]:
        client = self.filesystem
        try:
            yield
        except (NoCredentialsError, CredentialRetrievalError) as error:
            s3_clients.forget(client)
            cause = "" if isinstance(error, NoCredentialsError) else f" ({str(error).strip()})"
            raise failures.NoCredentials(f"no AWS credentials were found{cause}") from None

    @contextmanager
    def _absence_revealed(self) -> Iterator[None]:
        """Turns "access denied" into `FileNotFoundError` if a listing shows no such object.

        S3 reports a missing object as denied when the credentials cannot list the whole bucket.
        """
        try:
            yield
        except PermissionError:
            try:
                first = self._list(self._key, MaxKeys=1).get("Contents", [])
            except PermissionError:  # this may be the permitted prefix itself, which is not a file
                first = self._list(self._below, MaxKeys=1).get("Contents", [])
            if first and first[0]["Key"] == self._key:
                raise
            raise FileNotFoundError(self.path) from None


def _file(name: str, size: int, facts: dict[str, Any]) -> Entry:
    date = facts.get("LastModified")
    version = f"{size}:{facts.get('ETag') or date}"
    return Entry(name, False, size, version, date.timestamp() if date else 0)
