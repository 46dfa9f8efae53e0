"""Loose files: images that lie in a folder or a zip, or that were named one by one."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

from factory.collection import sidecars
from factory.collection.sources import ImageEntry, ScanItem
from factory.images.formats import check_file_size
from factory.storage import Entry, Location

_FILES_A_BATCH = 256  # on average


class LooseFile(NamedTuple):
    name: str  # as the table shows it
    address: str  # its path relative to its folder
    version: str
    size: int = 0
    sidecars: Sequence[tuple[str, str]] = ()  # the address and version of each file with its stem


@dataclass(frozen=True)
class FileSource:
    """A batch of loose image files."""

    folder: Location | None  # without one, each address is a whole path or URL
    shown: str
    addresses: Mapping[str, str]  # by name, only where the address differs from the name
    # Compressed, since the driver only passes it on.
    listing: bytes = field(default=b"", repr=False)
    keep: tuple[str, ...] = ()

    has_random_access = True

    @classmethod
    def of(
        cls,
        folder: Location | None,
        shown: str,
        files: Sequence[LooseFile],
        keep: tuple[str, ...] = (),
    ) -> Self:
        addresses = {file.name: file.address for file in files if file.address != file.name}
        return cls(folder, shown, addresses, zlib.compress(json.dumps(files).encode(), 1), keep)

    @property
    def files(self) -> list[LooseFile]:
        return [LooseFile(*each) for each in json.loads(zlib.decompress(self.listing))]

    def without_listing(self) -> Self:
        """Returns a small copy that can fetch images, but cannot scan them."""
        return replace(self, listing=b"")

    def of_one(self, name: str) -> Self:
        """Returns a small copy that can fetch only the named image."""
        addresses = {name: self.addresses[name]} if name in self.addresses else {}
        return replace(self, listing=b"", addresses=addresses)

    def scan(self) -> Iterator[ScanItem]:
        for file in self.files:
            yield ImageEntry(
                file.name,
                file.name,
                partial(self._read, file),
                version=file.version,
                columns=partial(self._columns, file),
            )

    def fetch(self, name: str, place: int) -> bytes:
        return self.location(self.addresses.get(name, name)).read()

    def location(self, address: str) -> Location:
        return self.folder / address if self.folder else Location.of(address)

    def _read(self, file: LooseFile) -> bytes:
        check_file_size(file.size)
        return self.location(file.address).read()

    def _columns(self, file: LooseFile) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for address, _ in file.sidecars:
            read = partial(self.location(address).read, 0, sidecars.MAX_BYTES)
            columns |= sidecars.sidecar_columns(
                address.rpartition("/")[2].partition(".")[2], read, self.keep
            )
        return columns


def batches(files: Sequence[LooseFile]) -> list[list[LooseFile]]:
    """Splits files into batches, cut by a hash of the name, so a new file changes only its batch.

    The last batch is still open, and may be empty.
    """
    found: list[list[LooseFile]] = [[]]
    for file in files:
        found[-1].append(file)
        if ends_batch(file.name) or len(found[-1]) == 4 * _FILES_A_BATCH:
            found.append([])
    return found


def other_files(folder: Location, entries: Sequence[Entry]) -> list[FileSource]:
    """Batches of files that are not images. `select` copies, filters or counts them."""
    files = [LooseFile(entry.name, entry.name, entry.version, entry.size) for entry in entries]
    return [FileSource.of(folder, "", batch) for batch in batches(files) if batch]


def ends_batch(name: str) -> bool:
    return zlib.crc32(name.encode()) % _FILES_A_BATCH == 0
