"""Reads a file at a `resolve` URL of the Hub, which allows only a few such requests a second.

The Hub redirects a large file to a signed URL, which each process keeps. It is asked without a
range, since it would sign that range alone.
"""

import errno
import os
import threading
import time
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

import requests

from factory.storage import http
from factory.storage.hub_client import huggingface_hub

NO_REPOSITORY = "the dataset does not exist, or needs a token: see `hf auth login`"
_MOST_KEPT = 20_000
_MOST_REDIRECTS = 10
_EXPIRED = (400, 401, 403, 404, 410)


class Resolved(NamedTuple):
    address: str  # of its content
    size: int
    tag: str
    is_signed: bool
    at: float


_signed: dict[str, Resolved] = {}
_locks: dict[tuple[int, int], threading.Lock] = {}


def resolve(url: str, max_age: float = float("inf"), refused: Resolved | None = None) -> Resolved:
    """Asks where a file is, unless that is known. Threads that ask together share one answer."""
    with _locks.setdefault((os.getpid(), hash(url) % 256), threading.Lock()):
        known = _signed.get(url)
        if known and known is not refused and time.monotonic() - known.at <= max_age:
            return known
        _signed.pop(url, None)
        found = _ask(url)
        if found.is_signed:
            if len(_signed) > _MOST_KEPT:
                _signed.clear()
            _signed[url] = found
        return found


def read(url: str, offset: int, size: int | None, streams: bool = False) -> requests.Response:
    wanted = http.range_header(offset, size)
    if not wanted and url not in _signed:
        return _checked(_send("GET", url, url, {}, streams=streams))
    found = resolve(url)
    answer = _send("GET", found.address, url, wanted, streams=streams)
    if found.is_signed and answer.status_code in _EXPIRED:
        answer = _send("GET", resolve(url, refused=found).address, url, wanted, streams=streams)
    return _checked(answer)


def forget(url: str, unless_tag: str) -> None:
    """Drops a signed URL that leads to another version than a listing has shown."""
    if (known := _signed.get(url)) and known.tag != unless_tag:
        _signed.pop(url, None)


def check_online() -> None:
    if huggingface_hub.constants.HF_HUB_OFFLINE:
        raise OSError("HF_HUB_OFFLINE is set")


def _ask(url: str) -> Resolved:
    address = url
    for _ in range(_MOST_REDIRECTS):  # of a renamed repository, or of a small file
        answer = _checked(_send("HEAD", address, url, {}, follows_redirects=False))
        headers = answer.headers
        address = urljoin(address, headers["Location"]) if answer.is_redirect else address
        if "X-Linked-Size" in headers or not answer.is_redirect:
            size = int(headers.get("X-Linked-Size") or headers["Content-Length"])
            tag = (headers.get("X-Linked-Etag") or headers.get("ETag", "")).removeprefix("W/")
            is_signed = not _is_same_host(address, url)
            return Resolved(address, size, tag.strip('"'), is_signed, time.monotonic())
    raise OSError("the Hub redirects without end")


def _send(
    method: str, address: str, url: str, headers: dict[str, str], **options: bool
) -> requests.Response:
    """Only the Hub gets the token. `requests` drops it on a redirect to another host."""
    check_online()
    if _is_same_host(address, url):
        headers = huggingface_hub.utils.build_hf_headers() | headers
    return http.request(method, address, headers, **options)


def _checked(answer: requests.Response) -> requests.Response:
    if answer.headers.get("X-Error-Code") == "RepoNotFound" or answer.status_code == 401:
        raise PermissionError(errno.EACCES, NO_REPOSITORY)
    return http.checked(answer)


def _is_same_host(first: str, second: str) -> bool:
    return urlsplit(first)[:2] == urlsplit(second)[:2]
