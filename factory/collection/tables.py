"""Parquet and Arrow files whose rows hold images, or name them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

from factory.basics.errors import AccessDenied, BadImage, MissingFile
from factory.collection import kinds
from factory.collection.cells import Cell, ImageColumn, cells_of, image_bytes
from factory.collection.columns import image_columns
from factory.collection.kinds import FileKind
from factory.collection.sources import (
    NEXT_IN_ROW,
    BadShard,
    ImageEntry,
    PassedOver,
    Problem,
    ReadOptions,
    ScanItem,
    failing,
)
from factory.collection.table_files import TableFile, block_for, damage_as_bad_shard, open_table
from factory.images.formats import check_file_size
from factory.storage import Location, urls

DAMAGED = "is cut off or damaged"
_KEY_COLUMNS = ("key", "__key__")
_STATUS = "status"  # img2dataset's column
_LONGEST_NAME = 255  # the most bytes that a file name can have
_LEAST_ROWS = 2048  # the fewest rows in a source, where the row groups allow it


@dataclass(frozen=True)
class LinkedFiles:
    """Finds the images that a table gives by their paths alone."""

    table: Location
    working_folder: Location  # the driver's working folder
    may_go_anywhere: bool
    found_in: Location | None  # the named folder that the table lies in

    def is_found_anyway(self, location: Location) -> bool:
        """Whether walking the named folder also finds this image, as a loose file."""
        if self.found_in is None or location.is_web or not location.lies_in(self.found_in):
            return False
        below = str(location).removeprefix(str(self.found_in))
        return not any(map(kinds.is_hidden, below.split("/")))

    def find(self, path: str) -> Location:
        """Resolves a path. A relative one starts at the table's folder, or else the working one."""
        longest = max(len(part.encode()) for part in path.split("/"))
        if "\0" in path or (longest > _LONGEST_NAME and not urls.is_web(path)):
            raise BadImage("it holds neither an image nor a path")
        if not _is_relative(path):
            location = Location.of(path)
            if self.may_go_anywhere or urls.server_of(location.url) == urls.server_of(
                self.table.url
            ):
                return location
            raise BadImage(f"it names {location}, on other storage; --column lets it be fetched")
        beside = self.table.parent.resolve(path)
        if self.table.is_local and not beside.exists() and (self.working_folder / path).exists():
            return self.working_folder.resolve(path)
        return beside


@dataclass(frozen=True)
class TableSource:
    """The images in a range of row groups of one Parquet or Arrow file."""

    file: Location
    shown: str
    kind: FileKind
    columns: tuple[ImageColumn, ...]
    groups: range
    first_row: int
    keep: tuple[str, ...]
    linked: LinkedFiles

    has_random_access = False

    def scan(self) -> Iterator[ScanItem]:
        return self.file.stream_with(self._items, block_for(self.kind))

    def fetch(self, name: str, place: int) -> bytes:
        def search(stream: IO[bytes]) -> bytes:
            for item in self._items(stream, wanted_row=place % NEXT_IN_ROW):
                if isinstance(item, ImageEntry) and item.place == place:
                    return item.read()
            raise BadImage("its table has changed since it was listed")

        return self.file.read_with(search, block_for(self.kind))

    def _items(self, stream: IO[bytes], wanted_row: int = 0) -> Iterator[ScanItem]:
        try:
            with damage_as_bad_shard(f"{self.file}: {DAMAGED}; its whole samples are kept"):
                for number, row in self._rows(open_table(stream, self.kind), wanted_row):
                    yield from self._items_of(number, row)
        except BadShard as error:
            yield Problem(str(error))

    def _rows(self, table: TableFile, wanted_row: int) -> Iterator[tuple[int, dict[str, Any]]]:
        names = [*(column.fields[0] for column in self.columns), *_KEY_COLUMNS, _STATUS, *self.keep]
        present = [name for name in dict.fromkeys(names) if name in table.schema.names]
        number = self.first_row
        for group in self.groups:
            if 0 < table.group_sizes[group] <= wanted_row - number:
                number += table.group_sizes[group]
                continue
            for batch in table.batches(group, present):
                if number + len(batch) > wanted_row:
                    yield from enumerate(batch.to_pylist(), number)
                number += len(batch)

    def _items_of(self, number: int, row: dict[str, Any]) -> Iterator[ScanItem]:
        cells = [cell for column in self.columns for cell in cells_of(column, row)]
        may_have_several = len(self.columns) > 1 or self.columns[0].is_in_list
        if not cells and str(row.get(_STATUS)).startswith("failed_to_"):
            yield PassedOver("failed download")
        elif not cells and may_have_several:
            yield PassedOver("imageless row")
        elif not cells:
            cells = [Cell("", None, None)]
        key = next((row[name] for name in _KEY_COLUMNS if name in row), None)
        kept = {name: row[name] for name in self.keep if name in row}
        for count, cell in enumerate(cells):
            member = cell.address if may_have_several else None
            within = f".{member}" if member else ""
            name_without_key = cell.path or f"{number}{within}"
            sample = ImageEntry(
                name=name_without_key if key in (None, "") else f"{key}{within}",
                label=f"[{number}]{within}",
                read=failing(BadImage("the row holds no image")),
                place=number + count * NEXT_IN_ROW,
                member=member,
                row=number,
                columns=kept.copy,
            )
            yield self._with_content(sample, cell)

    def _with_content(self, sample: ImageEntry, cell: Cell) -> ImageEntry | PassedOver:
        if cell.content is not None:
            return sample._replace(read=partial(image_bytes, cell.content))
        if not cell.path:
            return sample
        relative_path = cell.path if _is_relative(cell.path) else None
        sample = sample._replace(name=urls.redact(sample.name), relative_path=relative_path)
        try:
            location = self.linked.find(cell.path)
            if location.is_web:  # asking for its version would double the requests
                return sample._replace(read=location.read, version="on the web")
            entry = location.entry()
            if entry.is_folder:
                raise BadImage(f"it names the folder {location}")
            check_file_size(entry.size)
        except (MissingFile, AccessDenied) as error:
            return sample._replace(read=failing(error), version="unknown")
        except BadImage as error:
            return sample._replace(read=failing(error))
        if self.linked.is_found_anyway(location):
            return PassedOver("repeated path")
        return sample._replace(read=location.read, version=entry.version)


def _is_relative(path: str) -> bool:
    return "://" not in path and not path.startswith("/")


def table_sources(
    linked: LinkedFiles, shown: str, kind: FileKind, read_options: ReadOptions
) -> list[TableSource] | None:
    """Splits a table into sources along its row groups. Returns None if it holds no images."""
    file = linked.table

    def is_new_image(path: str) -> bool:
        """Whether to follow a path. A table in a folder often just lists the images beside it."""
        with suppress(BadImage, MissingFile, AccessDenied):
            location = linked.find(path)
            if linked.found_in is None:
                return True
            return not (location.is_web or linked.is_found_anyway(location)) and location.exists()
        return False

    def read(stream: IO[bytes]) -> tuple[list[ImageColumn], list[int]]:
        with damage_as_bad_shard(f"{file}: {DAMAGED}"):
            table = open_table(stream, kind)
            return image_columns(table, read_options, file, is_new_image), table.group_sizes

    columns, sizes = file.read_with(read, block_for(kind))
    if not columns:
        return None
    source = partial(TableSource, file, shown, kind, tuple(columns))
    is_divisible = file.outermost == file  # each part would inflate all of a zip's member
    sources = []
    first_group = first_row = rows = 0
    for end, size in enumerate(sizes, 1):
        rows += size
        if end == len(sizes) or (is_divisible and rows - first_row >= _LEAST_ROWS):
            sources.append(source(range(first_group, end), first_row, read_options.keep, linked))
            first_group = end
            first_row = rows
    return sources
