"""Reads a dataset repository on the Hugging Face Hub, with exact range requests.

`huggingface_hub` supplies only the URLs, the token and the listings, because its own file system
reads megabytes ahead on every request.
"""

import errno
import os
import re
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import IO, Any, NamedTuple, NoReturn, Self, cast
from urllib.parse import unquote, urlsplit

import requests

from factory.basics.errors import UsageError
from factory.storage import failures, hub_client
from factory.storage.backend import BLOCK, Entry, Page
from factory.storage.hub_client import huggingface_hub
from factory.storage.streams import RangeStream

_URL = re.compile(r"hf://datasets/([\w.-]+/[\w.-]+)(?:@(refs/\w+/\w+|[^/]+))?(?:/(.*))?", re.S)
_MOST_REDIRECTS_KEPT = 20_000

# Caches the URL that each large file redirects to, because the Hub rate-limits requests.
_redirects: dict[str, str] = {}


class HubPath(NamedTuple):
    """The parts of a URL of the form `hf://datasets/USER/NAME@REVISION/PATH`."""

    repository: str
    revision: str | None
    path: str

    @classmethod
    def of(cls, url: str) -> Self:
        match = _URL.fullmatch(url)
        if not match:
            raise UsageError(f"{url}: give it as hf://datasets/USER/NAME")
        return cls(match[1], match[2] and unquote(match[2]), match[3] or "")

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that name this repository to `huggingface_hub`."""
        return {"repo_id": self.repository, "repo_type": "dataset", "revision": self.revision}


class HubFile:
    """The read-only `Backend` for `hf://datasets/` URLs."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._place = HubPath.of(url)

    def check_reachable(self) -> None:
        try:  # any status will do: a busy Hub is retried later, and the repository may be new
            _session(os.getpid()).head(self._address("dataset.json"), timeout=15)
        except requests.RequestException as error:
            raise OSError(f"cannot connect ({type(error).__name__})") from None

    def entry(self) -> Entry:
        name = self._place.path.rpartition("/")[2]
        if self._place.path:
            with suppress(FileNotFoundError):
                headers = self._ask_hub("HEAD", allow_redirects=False).headers
                size = int(headers.get("X-Linked-Size") or headers["Content-Length"])
                tag = headers.get("X-Linked-Etag") or headers.get("ETag", "")
                return Entry(name, False, size, _version(size, tag.removeprefix("W/").strip('"')))
        self._listing(most=1)
        return Entry(name, True, 0, "")

    def page(self, token: str | None) -> Page:
        return Page(self._listing(), None)

    def read(self, offset: int, size: int | None) -> bytes:
        wanted = {}
        if offset or size is not None:
            wanted["Range"] = f"bytes={offset}-{'' if size is None else offset + size - 1}"
        if address := _redirects.get(self._url):
            answer = _request("GET", address, wanted)
            if answer.ok:
                return answer.content
            _redirects.pop(self._url, None)  # the signed URL may have expired
        answer = self._ask_hub("GET", wanted)
        if urlsplit(answer.url).netloc != urlsplit(self._address(self._place.path)).netloc:
            if len(_redirects) > _MOST_REDIRECTS_KEPT:
                _redirects.clear()
            _redirects[self._url] = answer.url
        return answer.content

    def open(self, block: int | None = BLOCK) -> IO[bytes]:
        entry = self.entry()
        if entry.is_folder:
            raise IsADirectoryError(errno.EISDIR, "is a folder")
        return cast(IO[bytes], RangeStream(self, entry, block, self._url))

    def write(self, *_: object) -> NoReturn:
        raise OSError(errno.EROFS, "only `publish` can write to the Hub")

    create = take = remove = write

    def _address(self, path: str) -> str:
        return huggingface_hub.hf_hub_url(filename=path, **self._place.options)

    def _ask_hub(
        self, method: str, headers: dict[str, str] | None = None, allow_redirects: bool = True
    ) -> requests.Response:
        """Sends a request with the token, which `requests` drops on a redirect to another host."""
        headers = huggingface_hub.utils.build_hf_headers() | (headers or {})
        answer = _request(method, self._address(self._place.path), headers, allow_redirects)
        # The repository was renamed, so follow the redirect.
        if answer.is_redirect and "X-Linked-Size" not in answer.headers:
            answer = _request(method, self._address(self._place.path), headers)
        if answer.headers.get("X-Error-Code") == "RepoNotFound" or answer.status_code == 401:
            raise PermissionError(errno.EACCES, _NO_REPOSITORY)
        if answer.status_code == 404:
            raise FileNotFoundError(self._url)
        answer.raise_for_status()
        return answer

    def _listing(self, most: int | None = None) -> list[Entry]:
        try:
            with hub_client.api() as api:
                found = api.list_repo_tree(path_in_repo=self._place.path, **self._place.options)
                return list(map(_entry, islice(found, most)))
        except huggingface_hub.errors.EntryNotFoundError:
            raise FileNotFoundError(self._url) from None
        except huggingface_hub.errors.RepositoryNotFoundError:
            raise PermissionError(errno.EACCES, _NO_REPOSITORY) from None


_NO_REPOSITORY = "the dataset does not exist, or needs a token: see `hf auth login`"


def _entry(found: Any) -> Entry:
    name = found.path.rpartition("/")[2]
    if isinstance(found, huggingface_hub.hf_api.RepoFolder):
        return Entry(name, True, 0, "")
    tag = found.lfs.sha256 if found.lfs else found.blob_id
    return Entry(name, False, found.size, _version(found.size, tag))


def _version(size: int, tag: str) -> str:
    return f"{size}:{tag}"


def _request(
    method: str, url: str, headers: dict[str, str], allow_redirects: bool = True
) -> requests.Response:
    headers = headers | {"Accept-Encoding": "identity"}
    return _session(os.getpid()).request(
        method, url, headers=headers, allow_redirects=allow_redirects, timeout=failures.SILENCE
    )


@cache
def _session(process: int) -> requests.Session:
    """Returns one session per process ID, since a fork cannot use its parent's connections."""
    if huggingface_hub.constants.HF_HUB_OFFLINE:
        raise OSError("HF_HUB_OFFLINE is set")
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, requests.adapters.HTTPAdapter(pool_maxsize=64))
    return session
