"""One interface to files and folders on disks, S3, the web, the Hub, and inside archives."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from typing import IO, TypeVar

from factory.basics.errors import MissingFile, StorageError
from factory.basics.installs import is_light, require_full
from factory.storage import failures, temporary, urls
from factory.storage.archives import ArchivedFile, archive_kind, path_at
from factory.storage.backend import BLOCK, Backend, Entry, Page
from factory.storage.digests import Digest
from factory.storage.local import LocalFile, spool_in

Result = TypeVar("Result")


@dataclass(frozen=True, repr=False)
class Location:
    """The path or URL of a file or folder. Remote operations retry transient failures."""

    url: str  # an absolute path, or a URL

    @classmethod
    def of(cls, where: "Where") -> "Location":
        return where if isinstance(where, Location) else cls(urls.normalised(os.fspath(where)))

    def __truediv__(self, name: str) -> "Location":
        return Location(urls.joined(self.url, name)) if name else self

    def __repr__(self) -> str:
        return urls.shown(self.url)

    @property
    def is_local(self) -> bool:
        return urls.is_local(self.url)

    @property
    def is_web(self) -> bool:
        return urls.is_web(self.url)

    @property
    def is_hub(self) -> bool:
        return urls.is_hub(self.url)

    @property
    def name(self) -> str:
        return urls.name_of(self.url)

    @property
    def parent(self) -> "Location":
        return Location(urls.parent_of(self.url))

    def is_same(self, other: "Location") -> bool:
        """Whether both name the same file or folder, after resolving symbolic links."""
        return urls.real(self.url) == urls.real(other.url)

    def lies_in(self, folder: "Location") -> bool:
        """Whether this is `folder` or is inside it, after resolving symbolic links."""
        own, other = (urls.shown(urls.real(each.url)).rstrip("/") for each in (self, folder))
        return f"{own}/".startswith(f"{other}/")

    def is_symlink_loop(self) -> bool:
        """Whether this is a symbolic link to one of its own ancestors."""
        above = self
        while above.is_local and above != above.parent:
            above = above.parent
            if above.is_same(self):
                return True
        return False

    def resolve(self, path: str) -> "Location":
        """Resolves a path, which may contain `..`, relative to this folder."""
        return Location(urls.resolved(self.url, path))

    @property
    def outermost(self) -> "Location":
        """The outermost archive that contains this file, or the file itself if there is none."""
        return Location(urls.outermost(self.url))

    def as_folder(self) -> "Location":
        """Returns a zip or tar file as a folder, and any other location unchanged."""
        kind = archive_kind(self.name)
        return self.inside(kind) if kind and self.kind() == "file" else self

    def inside(self, kind: str) -> "Location":
        """This archive as a folder. Its `kind` is zip or tar."""
        return Location(f"{kind}://::{self.url}")

    def tar_member_at(self, offset: int) -> "Location":
        """Returns the member whose header is at `offset` in this tar's decompressed bytes."""
        return self.inside("tar") / self._attempt(lambda _: path_at(self.url, offset, backend_of))

    def check_reachable(self, retry_seconds: float | None = 2) -> None:
        """Checks that the storage can be reached, by default with only brief retries."""
        self._attempt(lambda file: file.check_reachable(), retry_seconds)

    def read(
        self, offset: int = 0, size: int | None = None, *, retry_seconds: float | None = None
    ) -> bytes:
        content = self._attempt(lambda file: file.read(offset, size), retry_seconds)
        if size is not None and len(content) > size:
            raise StorageError(f"{self}: {failures.NO_RANGES}")
        return content

    def read_with(self, reader: Callable[[IO[bytes]], Result], block: int | None = BLOCK) -> Result:
        """Calls `reader` with the open file, which fetches `block` bytes at a time.

        A `block` of 0 reads nothing ahead. With None, the file can only be read straight through,
        and `reader` is called again if a web server breaks off.
        """

        def read(file: Backend) -> Result:
            with file.open(block) as stream:
                return reader(stream)

        return self._attempt(read)

    def stream_with(
        self, reader: Callable[[IO[bytes]], Iterator[Result]], block: int | None = BLOCK
    ) -> Iterator[Result]:
        """Like `read_with`, for a `reader` that is a generator.

        After a transient failure, `reader` restarts, and the items already yielded are skipped. The
        retry timeout resets with each item, so a long file can survive many failures.
        """
        given = 0
        items: Iterator[Result] | None = None

        def from_the_start() -> Iterator[Result]:
            with backend_of(self.url).open(block) as stream:
                yield from reader(stream)

        def take_one() -> list[Result]:
            nonlocal items
            current = items or islice(from_the_start(), given, None)
            items = None
            taken = list(islice(current, 1))
            items = current
            return taken

        while taken := failures.retried(take_one, self, 0 if self.is_local else None):
            given += 1
            yield taken[0]

    def digest(self) -> Digest:
        return self.read_with(Digest.of_stream, block=None)

    def entry(self, *, retry_seconds: float | None = None) -> Entry:
        return self._attempt(lambda file: file.entry(), retry_seconds)

    def exists(self) -> bool:
        return self.kind() is not None

    def kind(self) -> str | None:
        """'file', 'directory', or None if there is nothing here."""
        try:
            return "directory" if self.entry().is_folder else "file"
        except MissingFile:
            return None

    def entries(self) -> list[Entry]:
        """Lists this folder's direct children, sorted by name. A missing folder has none."""
        page = self.page()
        found = page.entries
        while page.next:
            page = self.page(page.next)
            found += page.entries
        # Some programs mark a folder with an empty object of its name.
        folders = {entry.name for entry in found if entry.is_folder}
        return sorted(e for e in found if e.is_folder or e.size or e.name not in folders)

    def page(self, token: str | None = None) -> Page:
        """Returns one page of the listing, for a folder that may hold millions of entries."""
        try:
            return self._attempt(lambda folder: folder.page(token))
        except MissingFile:
            return Page([], None)

    def write(self, content: bytes, *, retry_seconds: float | None = None) -> Digest:
        self._attempt(lambda file: file.write(content), retry_seconds)
        return Digest.of(content)

    def create(self, content: bytes) -> bool:
        """Writes the file only if it does not exist, and returns whether it did so.

        Of concurrent callers only one gets True, unless the server lacks conditional writes.
        """
        return self._attempt(lambda file: file.create(content))

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        """Yields a stream for an atomic write: the file appears only if the block succeeds.

        A remote file is spooled to local disk, so that a failed upload can be repeated.
        """
        spool = None
        try:
            with nullcontext() if self.is_local else temporary.blamed():
                spool = spool_in(Path(self.parent.url if self.is_local else tempfile.gettempdir()))
                with spool.open("w+b") as stream:
                    yield stream
                spool.stat()  # its folder may have been deleted meanwhile
            self._attempt(lambda file: file.take(spool))
        except OSError as error:
            raise failures.explained(self, error) from error
        finally:
            if spool:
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
                copy.truncate()
                shutil.copyfileobj(stream, copy, 1 << 23)

            self.read_with(pour, block=None)

    def remove(self, *, retry_seconds: float | None = None) -> None:
        with suppress(MissingFile):
            self._attempt(lambda file: file.remove(), retry_seconds)

    def _attempt(
        self, action: Callable[[Backend], Result], retry_seconds: float | None = None
    ) -> Result:
        retry_seconds = 0 if self.is_local else retry_seconds
        return failures.retried(lambda: action(backend_of(self.url)), self, retry_seconds)


Where = Location | str | os.PathLike[str]


def backend_of(url: str) -> Backend:
    if urls.is_local(url):
        return LocalFile(url)
    if inside := urls.in_archive(url):
        return ArchivedFile(*inside, backend_of)
    if is_light():  # asked first, so that no other request pays for the message
        require_full(f"{urls.shown(url)}: remote storage")
    # The clients are slow to import.
    if urls.is_hub(url):
        return resolve_name("factory.storage.hub:HubFile")(url)
    if urls.is_s3(url):
        return resolve_name("factory.storage.s3:S3File")(url)
    if urls.is_web(url):
        return resolve_name("factory.storage.web:WebFile")(url)
    return resolve_name("factory.storage.remote:RemoteFile")(url)
