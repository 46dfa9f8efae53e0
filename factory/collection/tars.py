"""Tars, read as a stream. As in WebDataset, the members with one key make a sample.

The key is a member's name up to the first dot of its base name, and the suffix is the rest.
"""

import re
import tarfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, NamedTuple

from factory.basics.errors import BadImage, FactoryError, MissingFile, UsageError
from factory.basics.text import storable
from factory.collection import kinds, sidecars
from factory.collection.kinds import FileKind
from factory.collection.sources import (
    EVERY,
    ImageEntry,
    PassedOver,
    Problem,
    ReadOptions,
    ScanItem,
    failing,
)
from factory.images.formats import check_file_size, identify
from factory.storage import Location, tars

_SUFFIXES_SHOWN = 8


class TarFile(NamedTuple):
    """A file or a link in a tar."""

    header: tarfile.TarInfo
    content: IO[bytes] | None  # None for a link
    path: str  # without a leading ./
    key: str
    suffix: str
    group: int  # the offset of its sample's first member

    @property
    def name(self) -> str:
        """The name as stored in the tar, with any leading `./`."""
        return storable(self.header.name)

    @property
    def is_hidden(self) -> bool:
        return any(kinds.is_hidden(part) for part in self.path.split("/") if part.strip("."))


def tar_files(stream: IO[bytes]) -> Iterator[TarFile]:
    """Yields a tar's files and links, each marked with its WebDataset sample.

    A sample's members need not be adjacent. A repeated name starts a new sample.
    """
    groups: dict[str, tuple[int, tuple[str, ...]]] = {}  # by key: its offset, and its suffixes
    current_archive = 0
    for header, archive_number, content in tars.members(stream):
        if archive_number != current_archive:
            current_archive = archive_number
            groups.clear()
        if not (header.isreg() or header.islnk() or header.issym()):
            continue
        path = storable(header.name).removeprefix("./")
        key, suffix = split_name(path)
        group, suffixes = groups.get(key, (header.offset, ()))
        if suffix in suffixes:
            group = header.offset
            suffixes = ()
        groups[key] = group, (*suffixes[-63:], suffix)  # bounded, for a tar of `frame.N.jpg`
        yield TarFile(header, content, path, key, suffix, group)


def split_name(path: str) -> tuple[str, str]:
    """Splits a member's path into its WebDataset key and suffix."""
    suffix = path.rpartition("/")[2].partition(".")[2]
    return path.removesuffix(f".{suffix}"), suffix


def role_of(suffix: str) -> str:
    """Returns a suffix without its digits and dots, to tell the roles of a sample's images apart.

    `x_0.25.jpg` and `x_0.75.jpg` have the same role, while `x.jpg` and `x.mask.png` do not.
    """
    return re.sub(r"[\d.]+", "", suffix)


@dataclass(frozen=True)
class TarSource:
    """The images of one tar, which may be compressed."""

    file: Location
    shown: str
    read_options: ReadOptions

    @property
    def has_random_access(self) -> bool:
        is_plain = self.file.name.lower().endswith(".tar")
        return is_plain and not self.file.is_web and self.file.outermost == self.file

    def scan(self) -> Iterator[ScanItem]:
        return self.file.stream_with(self._items, block=None)

    def fetch(self, name: str, place: int) -> bytes:
        def read_in_place(stream: IO[bytes]) -> bytes | None:
            if tars.compression_of(stream.read(tarfile.BLOCKSIZE)):
                return None
            stream.seek(place)
            with tars.damage_noticed():
                content = next(tars.members(stream)).content
                return content.read() if content else None

        try:
            content = (
                self.file.read_with(read_in_place, 1 << 16) if self.has_random_access else None
            )
        except (tars.DamagedTar, StopIteration):
            raise BadImage("its tar has changed since it was listed") from None
        return self.file.tar_member_at(place).read() if content is None else content

    def _items(self, stream: IO[bytes]) -> Iterator[ScanItem]:
        try:
            with tars.damage_noticed():
                yield from self._items_until_damage(stream)
        except tars.DamagedTar:
            yield Problem(f"{self.file}: is cut off or damaged; its whole samples are kept")

    def _items_until_damage(self, stream: IO[bytes]) -> Iterator[ScanItem]:
        previous: TarFile | None = None  # the last image seen
        repeats: Counter[str] = Counter()
        suffixes: set[str] = set()
        for file in tar_files(stream):
            if file.is_hidden:
                yield PassedOver(kinds.HIDDEN)
                continue
            if len(suffixes) < _SUFFIXES_SHOWN:
                suffixes.add(file.suffix)
            content = _Content(self.file, file)
            kind = kinds.by_name(file.path) or kinds.by_content(file.path, content.start())
            if self._is_wanted(file, kind):
                self._check_unambiguous(previous, file)
                previous = file
                yield self._sample(file, content.reader(), repeats[file.path])
                repeats[file.path] += 1
            else:
                yield self._other(file, kind, content)
        if previous is None and suffixes:
            yield Problem(
                f"{self.file}: holds no {self._chosen_suffix or 'image'} files, but "
                f"{', '.join(sorted(suffixes))}; --suffix names the images"
            )

    @property
    def _chosen_suffix(self) -> str | None:
        suffix = self.read_options.suffix
        return None if suffix in (None, EVERY) else str(suffix).lower().removeprefix(".")

    def _is_wanted(self, file: TarFile, kind: FileKind) -> bool:
        if self._chosen_suffix:
            return file.suffix.lower() == self._chosen_suffix
        return kind == FileKind.IMAGE

    def _check_unambiguous(self, previous: TarFile | None, file: TarFile) -> None:
        if self.read_options.suffix or self.read_options.takes_all or previous is None:
            return
        if previous.group == file.group and role_of(previous.suffix) != role_of(file.suffix):
            raise UsageError(
                f"{self.file}: the sample {file.key} has the images {previous.suffix} and "
                f"{file.suffix}; choose one with --suffix, or all with --suffix '{EVERY}'"
            )

    def _sample(self, file: TarFile, read: Callable[[], bytes], repeat: int) -> ImageEntry:
        return ImageEntry(
            name=file.path if self.read_options.suffix == EVERY else file.key,
            label=f"/{file.path.lstrip('/')}" + (f"#{repeat + 1}" if repeat else ""),
            read=read,
            place=file.header.offset,
            member=file.name,
            row=repeat or None,
            group=file.group,
        )

    def _other(self, file: TarFile, kind: FileKind, content: "_Content") -> PassedOver | Problem:
        if kind not in (FileKind.IMAGE, FileKind.OTHER):
            return Problem(
                f"{self.file}/{file.path}: may hold images, but lies in a tar; unpack it"
            )
        noun = "unchosen image" if kind == FileKind.IMAGE else kinds.noun(file.path)
        read = partial(content.read, sidecars.MAX_BYTES)
        columns = sidecars.sidecar_columns(file.suffix, read, self.read_options.keep)
        return PassedOver(noun, file.name, file.group, columns)


class _Content:
    """Reads the stream's current member. A link's bytes are fetched from its target."""

    def __init__(self, tar: Location, file: TarFile) -> None:
        self._tar = tar
        self._file = file
        self._held = b""

    def start(self) -> bytes:
        return self.read(kinds.START)

    def read(self, size: int) -> bytes:
        """Reads the member's first `size` bytes. A broken link reads as empty."""
        if self._file.content:
            self._held += self._file.content.read(max(size - len(self._held), 0))
            return self._held
        try:
            return self._target().read(0, size)
        except BadImage:
            return b""

    def reader(self) -> Callable[[], bytes]:
        """Buffers the image, and returns a function that gives its bytes later.

        If the member is not an image, only its first bytes are kept: enough to report that.
        """
        try:
            size = self._file.header.size if self._file.content else self._target().entry().size
            check_file_size(size)
        except BadImage as error:
            return failing(error)
        start = self.start()
        return partial(bytes, self.read(size) if identify(start) else start)

    def _target(self) -> Location:
        header = self._file.header
        try:
            return self._tar.tar_member_at(header.offset)
        except MissingFile:
            cause = "which is no file in the tar"
        except FactoryError as error:
            if type(error) is not FactoryError:
                raise
            cause = "in a tar that is damaged"
        raise BadImage(f"a link to {storable(header.linkname)}, {cause}")
