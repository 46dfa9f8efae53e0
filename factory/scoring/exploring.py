"""What a worker finds in one place: a shard's units, or a stretch of a folder's listing."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from factory import images
from factory.basics.errors import AccessDenied, FactoryError, MissingFile, StorageError, UsageError
from factory.basics.text import storable
from factory.dataset import layout
from factory.dataset.manifest import is_dataset, read_manifest
from factory.scoring import results
from factory.scoring.files import File, FileSource, RenderedSource
from factory.scoring.parquet import parquet_sources
from factory.scoring.results import DONE, hashed
from factory.scoring.samples import Choices, Source
from factory.scoring.tars import TarSource, is_tar
from factory.scoring.units import Unit
from factory.storage import Entry, Location, prefetched

_FILES_A_UNIT = 256  # on average
_STRETCH = 4000  # entries that one step lists

Order = tuple[int | str, ...]  # the number of a path, and the names below it


class Place(NamedTuple):
    """A folder or a shard."""

    order: Order
    location: Location
    shown: str
    version: str | None = None  # None for a folder
    reference: RenderedSource | None = None
    page: str | None = None  # where a folder's listing goes on
    left_over: Sequence[File] = ()  # the start of a unit that the last stretch did not complete


@dataclass
class Found:
    order: Order = ()
    units: list[Unit] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    refusal: UsageError | None = None
    # For loose files, the driver works out which units are done.
    loose_group: Location | None = None
    stored: set[str] = field(default_factory=set)  # in that group; only the first stretch says
    rest: Place | None = None


@dataclass(frozen=True)
class Explorer:
    state: Location
    choices: Choices

    def explore(self, place: Place) -> Found:
        try:
            return self._folder(place) if place.version is None else self._shard(place)
        except UsageError as error:
            return Found(refusal=error)
        except FactoryError as error:
            is_locked = isinstance(error, AccessDenied) and place.location.is_local
            is_its_own = is_locked or isinstance(error, MissingFile)
            if place.page or (isinstance(error, StorageError) and not is_its_own):
                raise
            return Found(problems=[str(error)])

    def named_files(self, order: Order, files: list[File]) -> Found:
        group = self._group(None)
        distinct = list({file.name: file for file in files}.values())
        units = [_unit_of(batch, None, group, "") for batch in batches(distinct) if batch]
        return Found(order, units, loose_group=group, stored=_names_in(group))

    def _folder(self, place: Place) -> Found:
        folder = place.location
        if folder.is_same(self.state):
            return Found()
        entries, page = _stretch(folder, place.page)
        is_marked = {layout.MANIFEST, layout.STATE} & {entry.name for entry in entries}
        if is_marked and not place.page and is_dataset(folder):
            return Found(places=list(_dataset_places(place)))
        found, prefix, others = Found(place.order), f"{place.shown.rstrip('/')}/", []
        for entry in entries:
            if entry.is_folder or is_shard(entry.name):
                version = None if entry.is_folder else entry.version
                order, shown = (*place.order, entry.name), prefix + storable(entry.name)
                found.places.append(Place(order, folder / entry.name, shown, version))
            else:
                others.append(entry)
        files = [File(storable(e.name), e.name, e.version) for e in _images_among(folder, others)]
        *complete, last = batches([*place.left_over, *files])
        if page:
            found.rest = place._replace(page=page, left_over=last)
        elif last:
            complete.append(last)
        if complete or page or place.page:
            found.loose_group = group = self._group(folder)
            found.units = [_unit_of(batch, folder, group, prefix) for batch in complete]
            found.stored = set() if place.page else _names_in(group)
        return found

    def _shard(self, place: Place) -> Found:
        file, sources = place.location, list[Source]()
        if place.reference:
            sources = [place.reference]
        elif is_tar(file.name):
            sources = [TarSource(file, self.choices.suffix)]
        elif (parts := parquet_sources(file, self.choices.column)) is not None:
            sources = list(parts)
        elif len(place.order) == 1:  # in a folder, it may be a table about the shards beside it
            return Found(problems=[f"{file}: has no column of image bytes"])
        group = self._group(file)
        choice = self.choices.suffix if is_tar(file.name) else self.choices.column
        names = [hashed(place.version, choice, number) for number in range(len(sources))]
        stored = {entry.name for entry in group.entries()}
        for stale in stored - {name + DONE for name in names}:
            (group / stale).remove()
        shard = None if place.reference else place.shown
        units = [
            Unit(source, group, name, name + DONE in stored, shard=shard)
            for source, name in zip(sources, names, strict=True)
        ]
        return Found(place.order, units)

    def _group(self, location: Location | None) -> Location:
        return self.state / results.PARTS / hashed(str(location))


def batches(files: list[File]) -> list[list[File]]:
    """The names themselves decide where a batch ends, so a new file changes only its own.

    The last batch has not ended, and may be empty.
    """
    found: list[list[File]] = [[]]
    for file in files:
        found[-1].append(file)
        is_full = len(found[-1]) == 4 * _FILES_A_UNIT
        if is_full or not zlib.crc32(file.name.encode()) % _FILES_A_UNIT:
            found.append([])
    return found


def is_shard(name: str) -> bool:
    return is_tar(name) or name.lower().endswith(".parquet")


def _stretch(folder: Location, token: str | None) -> tuple[list[Entry], str | None]:
    entries: list[Entry] = []
    while True:
        more, token = folder.page(token)
        entries += more
        if not token or len(entries) >= _STRETCH:
            return images.visible_among(folder, sorted(entries)), token


def _unit_of(files: list[File], folder: Location | None, group: Location, prefix: str) -> Unit:
    name = hashed([(file.name, (file.address, file.version)) for file in files])
    return Unit(FileSource.of(folder, files), group, name, is_done=False, prefix=prefix)


def _names_in(group: Location) -> set[str]:
    return {entry.name for entry in group.entries() if not entry.name.startswith(".")}


def _dataset_places(place: Place) -> Iterator[Place]:
    root, manifest = place.location, read_manifest(place.location)
    is_rendered = manifest.recipe.store == "recipes" and not manifest.publication
    folder = layout.PARTS if is_rendered else layout.DATA if manifest.publication else layout.SHARDS
    versions = {f"{folder}/{entry.name}": entry.version for entry in (root / folder).entries()}
    for path in sorted(path for path in manifest.files if path.startswith(f"{folder}/")):
        source = None
        if is_rendered and (reference := layout.owner(path)):
            source = RenderedSource(root, reference, manifest.recipe, manifest.libraries)
        shown, version = f"{place.shown}/{path}", versions.get(path, "")
        yield Place((*place.order, path), root / path, shown, version, source)


def _images_among(folder: Location, entries: list[Entry]) -> list[Entry]:
    """A collection may have a caption or a label beside each image, which is not worth opening."""
    texts = ".json", ".txt", ".csv", ".cls", ".xml", ".html"
    kept = [entry for entry in entries if not entry.name.lower().endswith(texts)]
    doubtful = [entry for entry in kept if not images.has_image_suffix(entry.name)]
    verdicts = prefetched(_is_image, (folder / entry.name for entry in doubtful))
    refused = {entry for entry, is_image in zip(doubtful, verdicts, strict=True) if not is_image}
    return [entry for entry in kept if entry not in refused]


def _is_image(location: Location) -> bool:
    try:
        return images.is_image(location)
    except (AccessDenied, MissingFile):
        return False
