"""The read-only storage backend for web servers."""

import io
import re
from typing import IO, Any, cast
from urllib.parse import urljoin

import requests

from factory.storage import http
from factory.storage.backend import BLOCK, Entry, Page, ReadOnly
from factory.storage.streams import RangeStream
from factory.storage.urls import redact

_PIECE = 1 << 16
_LINK = re.compile(r"""<a\s[^>]*?href=["']([^"'?#]+)["']""", re.I)


class WebFile(ReadOnly):
    refusal = "a web server cannot be written to"

    def __init__(self, url: str) -> None:
        self._url = url

    def check_reachable(self) -> None:
        http.check_reachable(self._url)

    def entry(self) -> Entry:
        answer = http.request("HEAD", self._url)
        if not answer.ok or _size_in(answer) is None:  # a signed URL, for one, allows only GET
            with http.request("GET", self._url, streams=True) as answer:
                try:
                    answer.raise_for_status()
                except requests.HTTPError as error:  # a bucket refuses a name that it lacks
                    raise FileNotFoundError(self._url) from error
        stamp = answer.headers.get("ETag") or answer.headers.get("Last-Modified")
        return Entry.at(self._url, False, _size_in(answer) or 0, stamp)

    def page(self, token: str | None) -> Page:
        """Lists the links of the server's index page."""
        folder = f"{self._url.rstrip('/')}/"
        with self._get({}) as answer:
            is_page = "html" in answer.headers.get("Content-Type", "html")
            found = _LINK.findall(answer.text) if is_page else []
        links = {urljoin(folder, link) for link in found}
        names = (link.removeprefix(folder) for link in links if link.startswith(folder))
        own = (name for name in names if re.fullmatch("[^/]+/?", name))
        return Page([Entry(name.rstrip("/"), name.endswith("/"), 0, "") for name in own], None)

    def read(self, offset: int, size: int | None) -> bytes:
        return b"" if size == 0 else self._get(http.range_header(offset, size)).content

    def open(self, block: int | None = BLOCK) -> IO[bytes]:
        """Avoids range requests for sequential reads, since not every server supports them."""
        if block is not None and (entry := self.entry()).size:
            return cast(IO[bytes], RangeStream(self, entry, block, redact(self._url)))
        return io.BufferedReader(_Body(self._get({})), _PIECE)

    def _get(self, headers: dict[str, str]) -> requests.Response:
        return http.checked(http.request("GET", self._url, headers, streams=True))


class _Body(io.RawIOBase):
    """An answer's content as a file. Unlike its `raw`, it fails with an `OSError`."""

    def __init__(self, answer: requests.Response) -> None:
        self._answer = answer
        self._pieces = answer.iter_content(_PIECE)
        self._held = b""
        self._position = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._held = self._held or next(self._pieces, b"")
        size = min(len(buffer), len(self._held))
        buffer[:size] = self._held[:size]
        self._held = self._held[size:]
        self._position += size
        return size

    def close(self) -> None:
        self._answer.close()
        super().close()


def _size_in(answer: requests.Response) -> int | None:
    """The length of compressed content is not the file's."""
    length = answer.headers.get("Content-Length", "")
    is_plain = answer.headers.get("Content-Encoding", "") in ("", "identity")
    return int(length) if is_plain and length.isdecimal() else None
