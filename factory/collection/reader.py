"""Lists one container at a time. Listing writes nothing, so any actor can run it or retry it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from factory.basics.errors import (
    AccessDenied,
    BadImage,
    FactoryError,
    MissingFile,
    StorageError,
    UsageError,
)
from factory.basics.installs import NEEDS_FULL, is_light
from factory.basics.text import storable
from factory.collection import containers, kinds, sidecars
from factory.collection.containers import Container, Listing, ListingCursor, NamedPaths
from factory.collection.files import FileSource, LooseFile, batches, other_files
from factory.collection.kinds import FileKind
from factory.collection.paths import NamedPath
from factory.collection.sources import Problem, ReadOptions
from factory.collection.tars import TarSource
from factory.dataset import layout
from factory.dataset.detection import is_dataset
from factory.storage import Entry, Location, prefetched

MAX_NESTING = 4  # how deeply zips may be nested
# The cache files of `datasets.map`, which repeat the images.
_DATASETS_CACHE = re.compile(r"cache-[0-9a-f]{16}.*\.arrow")
_REQUESTS_AT_ONCE = 32
_RETRY_SECONDS_FOR_LISTED = 5  # short, since a list of URLs may name many dead servers

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class CollectionReader:
    """Finds the image sources, and further containers, in a folder, a zip or a shard."""

    read_options: ReadOptions = field(default_factory=ReadOptions)
    own_output: tuple[Location, ...] = ()  # skipped, since it may lie inside the collection
    wants_references: bool = False  # read a factory dataset's references, not its distorted images
    needs_versions: bool = True  # without them, an image on the web costs one request less
    working_folder: Location = field(default_factory=partial(Location.of, "."))
    lists_others: bool = False  # the files that are neither images, shards nor sidecars

    def list_contents(self, place: Container | NamedPaths) -> Listing:
        """Lists `place`. Storage failures are raised, so that no file is thought deleted."""
        if isinstance(place, NamedPaths):
            return self._named(place)
        try:
            is_shard = place.kind not in (FileKind.FOLDER, FileKind.ZIP)
            return self._shard(place) if is_shard else self._folder(place)
        except FactoryError as error:
            if place.cursor or not _affects_only_this_file(error, place.location):
                raise
            return Listing(place.order, problems=[_named_error(error, place.location)])

    def _named(self, stretch: NamedPaths) -> Listing:
        listing = Listing()
        files: list[LooseFile] = []
        are_local = all(Location(path.url).is_local for path in stretch.paths)
        outcomes = _map(self._examine_named, stretch.paths, are_local)
        for number, (path, outcome) in enumerate(zip(stretch.paths, outcomes, strict=True)):
            order = (stretch.first_number + number,)
            location = Location(path.url)
            if isinstance(outcome, Problem):
                listing.problems.append(outcome.message)
                continue
            kind, entry = outcome
            if kind == FileKind.IMAGE:
                listing.order = listing.order or order
                files.append(
                    LooseFile(path.shown, path.url, entry.version, entry.size, path.sidecars)
                )
            else:
                found_in = location.parent if path.is_match and kind != FileKind.FOLDER else None
                place = Container(order, location, path.shown, kind, entry.version, found_in)
                self._add(listing, place)
        listing.sources += [
            FileSource.of(None, "", batch, self.read_options.keep)
            for batch in batches(files)
            if batch
        ]
        return listing

    def _examine_named(self, path: NamedPath) -> tuple[FileKind, Entry] | Problem:
        """Classifies a named path. A file of unknown kind that was named directly is an image."""
        location = Location(path.url)
        kind = kinds.by_name(location.name)
        is_from_web_list = location.is_web and path.is_listed
        if location.is_web and not self.needs_versions:
            return kind or FileKind.IMAGE, Entry(location.name, False, 0, "")
        try:
            entry = location.entry(
                retry_seconds=_RETRY_SECONDS_FOR_LISTED if is_from_web_list else None
            )
        except FactoryError as error:
            if not (is_from_web_list or _affects_only_this_file(error, location)):
                raise
            return Problem(str(error))
        if location.is_web:  # web servers do not reliably tell files from folders
            is_folder = entry.is_folder and kind is None
            return FileKind.FOLDER if is_folder else kind or FileKind.IMAGE, entry
        found = _kind_of(location, entry)
        if isinstance(found, Problem):
            return found
        return FileKind.IMAGE if found == FileKind.OTHER and not path.is_match else found, entry

    def _folder(self, place: Container) -> Listing:
        folder = place.location.inside("zip") if place.kind == FileKind.ZIP else place.location
        if folder.url.count("zip://") > MAX_NESTING:
            raise FactoryError(f"{folder}: lies in more than {MAX_NESTING - 1} zips; unpack them")
        entries, held_back, page = _next_entries(folder, place.cursor)
        if not place.cursor and _is_dataset(folder, entries):
            listing = self._dataset(place, folder)
            listing.others = self._others(folder, [e for e in entries if not e.is_folder])
            return listing
        listing = Listing(place.order)
        prefix = f"{place.shown.rstrip('/')}/" if place.shown else ""
        visible = [entry for entry in entries if not kinds.is_hidden(entry.name)]
        if len(visible) < len(entries):
            listing.passed_over[kinds.HIDDEN] = len(entries) - len(visible)
        images = []
        others = []
        examine = partial(_kind_in, folder)
        for entry, kind in zip(visible, _map(examine, visible, _is_on_disk(folder)), strict=True):
            if isinstance(kind, Problem):
                listing.problems.append(kind.message)
            elif kind == FileKind.IMAGE:
                images.append(entry)
            elif kind == FileKind.OTHER:
                others.append(entry)
                listing.passed_over[kinds.noun(entry.name)] += 1
            else:
                below = Container(
                    order=(*place.order, entry.name),
                    location=folder / entry.name,
                    shown=prefix + storable(entry.name),
                    kind=kind,
                    version=entry.version,
                    found_in=place.found_in or folder,
                )
                self._add(listing, below)
        earlier = place.cursor.files if place.cursor else ()
        files = list(_with_sidecars(images, others))
        owned = {name for file in files for name, _ in file.sidecars}
        listing.others = self._others(folder, [e for e in others if e.name not in owned])
        *complete, last = batches([*earlier, *files])
        if page:
            listing.rest = place._replace(cursor=ListingCursor(page, held_back, last))
        elif last:
            complete.append(last)
        listing.sources += [
            FileSource.of(folder, prefix, b, self.read_options.keep) for b in complete
        ]
        return listing

    def _others(self, folder: Location, entries: list[Entry]) -> list[FileSource]:
        if not self.lists_others:
            return []
        own = {file.name for file in self.own_output if file.parent.is_same(folder)}
        return other_files(folder, [entry for entry in entries if entry.name not in own])

    def _add(self, listing: Listing, place: Container) -> None:
        location = place.location
        if place.kind == FileKind.UNSUPPORTED:
            listing.problems.append(kinds.unsupported(location))
        elif place.kind == FileKind.OTHER:
            listing.passed_over[kinds.noun(location.name)] += 1
        elif not (location.is_symlink_loop() or any(map(location.is_same, self.own_output))):
            listing.places.append(place)

    def _dataset(self, place: Container, root: Location) -> Listing:
        if is_light():
            return Listing(place.order, problems=[f"{root}: reading a dataset {NEEDS_FULL}"])
        from factory.collection.datasets import shards_of  # it is slow to import
        from factory.dataset.manifest import read_manifest

        def below(path: str, kind: FileKind, version: str = "") -> Container:
            shown = f"{place.shown}/{path}" if place.shown else path
            return Container((*place.order, path), root / path, shown, kind, version, root)

        listing = Listing(place.order)
        if self.wants_references:
            listing.places.append(below(layout.REFERENCES, FileKind.FOLDER))
            listing.passed_over["distorted dataset"] = 1
            return listing
        manifest = read_manifest(root)
        if manifest.label_scale.reference_model and not manifest.publication:
            listing.places.append(below(layout.REFERENCES, FileKind.FOLDER))  # its undamaged images
        keep = self.read_options.keep
        for path, version, rendered in shards_of(root, manifest, place.shown, keep):
            shard = below(path, kinds.by_name(path) or FileKind.TAR, version)
            listing.places.append(shard._replace(rendered=rendered))
        return listing

    def _shard(self, place: Container) -> Listing:
        file = place.location
        if place.rendered:
            return Listing(place.order, [place.rendered])
        if place.kind == FileKind.TAR:
            return Listing(place.order, [TarSource(file, place.shown, self.read_options)])
        from factory.collection.tables import LinkedFiles, table_sources  # Arrow is slow to import

        linked = LinkedFiles(
            file, self.working_folder, bool(self.read_options.column), place.found_in
        )
        sources = table_sources(linked, place.shown, place.kind, self.read_options)
        listing = Listing(place.order, list(sources or []))
        if sources is None and place.found_in:  # it may describe the shards beside it
            listing.passed_over["imageless table"] = 1
            listing.others = self._others(file.parent, [Entry(file.name, False, 0, place.version)])
        elif sources is None:
            listing.problems.append(f"{file}: has no column of images; --column names one of URLs")
        return listing


def _next_entries(
    folder: Location, cursor: ListingCursor | None
) -> tuple[list[Entry], list[Entry], str | None]:
    """Returns a folder's next entries, those held back, and the token of the next page.

    Files with the last stem are held back, since the next page may have more with that stem.
    """
    entries = list(cursor.entries) if cursor else []
    page = cursor.page if cursor else None
    while True:
        more, page = folder.page(page)
        entries += more
        if not page or len(entries) >= containers.STRETCH:
            break
    # Some programs mark a folder with an empty object of its name.
    folders = {entry.name for entry in entries if entry.is_folder}
    entries = sorted(e for e in entries if e.is_folder or e.size or e.name not in folders)
    cut = len(entries)
    while (
        page
        and cut
        and sidecars.stem_of(entries[cut - 1].name) == sidecars.stem_of(entries[-1].name)
    ):
        cut -= 1
    return entries[:cut], entries[cut:], page


def _is_dataset(folder: Location, entries: list[Entry]) -> bool:
    has_a_sign = any(entry.name in (layout.MANIFEST, layout.STATE) for entry in entries)
    return has_a_sign and is_dataset(folder)


def _kind_in(folder: Location, entry: Entry) -> FileKind | Problem:
    """Classifies a folder's entry. Remote text files go by name alone, to save a request."""
    if _DATASETS_CACHE.fullmatch(entry.name):
        return FileKind.OTHER
    if not entry.is_folder and kinds.is_text(entry.name) and not _is_on_disk(folder):
        return FileKind.OTHER
    return _kind_of(folder / entry.name, entry)


def _kind_of(location: Location, entry: Entry) -> FileKind | Problem:
    if entry.is_folder:
        return FileKind.FOLDER
    if kind := kinds.by_name(entry.name):
        return kind
    is_broken_link = location.is_local and not entry.version
    if not (entry.size or is_broken_link):  # empty, or a pipe, which must not be read
        return FileKind.OTHER
    try:
        return kinds.by_content(entry.name, location.read(0, kinds.START))
    except (AccessDenied, MissingFile, BadImage) as error:
        return (
            FileKind.OTHER if kinds.is_text(entry.name) else Problem(_named_error(error, location))
        )


def _with_sidecars(images: list[Entry], others: list[Entry]) -> Iterator[LooseFile]:
    owned = sidecars.by_owner((image.name for image in images), others)
    for image in images:
        beside = owned.get(sidecars.stem_of(image.name), ())
        yield LooseFile(storable(image.name), image.name, image.version, image.size, beside)


def _is_on_disk(folder: Location) -> bool:
    return folder.outermost.is_local


def _map(
    function: Callable[[Item], Result], items: Sequence[Item], is_quick: bool
) -> Iterable[Result]:
    return map(function, items) if is_quick else prefetched(function, items, _REQUESTS_AT_ONCE)


def _affects_only_this_file(error: FactoryError, location: Location) -> bool:
    """Whether an error concerns only this file, rather than the storage or the whole job.

    Denied access counts only on a local disk: on a server, the credentials may be wrong.
    """
    if isinstance(error, AccessDenied):
        return _is_on_disk(location)
    return isinstance(error, MissingFile) or not isinstance(error, StorageError | UsageError)


def _named_error(error: FactoryError, location: Location) -> str:
    return f"{location}: {error}" if isinstance(error, BadImage) else str(error)
