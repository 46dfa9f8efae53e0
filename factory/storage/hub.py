"""Reads a dataset repository on the Hugging Face Hub, with exact range requests.

`huggingface_hub` supplies only the URLs, the token and the listings, because its own file system
reads megabytes ahead on every request.
"""

import errno
import math
import re
from contextlib import suppress
from itertools import islice
from typing import IO, Any, NamedTuple, Self, cast
from urllib.parse import unquote

from factory.basics.errors import UsageError
from factory.storage import http, hub_client, hub_downloads
from factory.storage.backend import BLOCK, Entry, Page, ReadOnly
from factory.storage.hub_client import huggingface_hub
from factory.storage.streams import RangeStream

_URL = re.compile(r"hf://datasets/([\w.-]+/[\w.-]+)(?:@(refs/\w+/\w+|[^/]+))?(?:/(.*))?", re.S)
_MAX_AGE = 5.0  # seconds for which a file's version is taken as known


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


class HubFile(ReadOnly):
    """The `Backend` for `hf://datasets/` URLs."""

    refusal = "only `publish` can write to the Hub"

    def __init__(self, url: str, max_age: float = _MAX_AGE) -> None:
        self._url = url
        self._place = HubPath.of(url)
        self._max_age = max_age

    def check_reachable(self) -> None:
        hub_downloads.check_online()
        http.check_reachable(self._address("dataset.json"))

    def entry(self) -> Entry:
        name = self._place.path.rpartition("/")[2]
        if self._place.path:
            with suppress(FileNotFoundError):
                found = hub_downloads.resolve(self._address(self._place.path), self._max_age)
                return Entry(name, False, found.size, _version(found.size, found.tag))
        self._listing(most=1)
        return Entry(name, True, 0, "")

    def page(self, token: str | None) -> Page:
        return Page(self._listing(), None)

    def read(self, offset: int, size: int | None) -> bytes:
        return hub_downloads.read(self._address(self._place.path), offset, size).content

    def open(self, block: int | None = BLOCK) -> IO[bytes]:
        """A signed URL leads to one version, so a stream need not ask whether it has changed."""
        file = HubFile(self._url, max_age=math.inf)
        entry = file.entry()
        if entry.is_folder:
            raise IsADirectoryError(errno.EISDIR, "is a folder")
        return cast(IO[bytes], RangeStream(file, entry, block, self._url))

    def _address(self, path: str) -> str:
        return huggingface_hub.hf_hub_url(filename=path, **self._place.options)

    def _listing(self, most: int | None = None) -> list[Entry]:
        try:
            with hub_client.api() as api:
                found = api.list_repo_tree(path_in_repo=self._place.path, **self._place.options)
                return list(map(self._listed, islice(found, most)))
        except huggingface_hub.errors.EntryNotFoundError:
            raise FileNotFoundError(self._url) from None
        except huggingface_hub.errors.RepositoryNotFoundError:
            raise PermissionError(errno.EACCES, hub_downloads.NO_REPOSITORY) from None

    def _listed(self, found: Any) -> Entry:
        name = found.path.rpartition("/")[2]
        if isinstance(found, huggingface_hub.hf_api.RepoFolder):
            return Entry(name, True, 0, "")
        tag = found.lfs.sha256 if found.lfs else found.blob_id
        hub_downloads.forget(self._address(found.path), unless_tag=tag)
        return Entry(name, False, found.size, _version(found.size, tag))


def _version(size: int, tag: str) -> str:
    return f"{size}:{tag}"
