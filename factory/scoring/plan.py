"""Turns paths into units, and finds which are finished. Each folder is listed by a worker."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from factory import images
from factory.basics.errors import AccessDenied, FactoryError, MissingFile, StorageError, UsageError
from factory.basics.text import storable
from factory.cluster.pool import Pool
from factory.dataset import layout
from factory.dataset.manifest import is_dataset, read_manifest
from factory.scoring import results
from factory.scoring.files import FileSource, RenderedSource
from factory.scoring.parquet import parquet_sources
from factory.scoring.results import DONE, TODO, Row, hashed
from factory.scoring.samples import Choices, Source
from factory.scoring.tars import TarSource, is_tar
from factory.scoring.units import Unit
from factory.storage import Location, redact

_FILES_A_UNIT = 256  # on average


class Place(NamedTuple):
    """A folder or a shard."""

    order: tuple[int, ...]
    location: Location
    shown: str
    version: str | None = None  # None for a folder
    reference: RenderedSource | None = None


@dataclass
class Found:
    units: list[Unit] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    refusal: UsageError | None = None


@dataclass(frozen=True)
class Planner:
    state: Location
    choices: Choices

    def plan(self, paths: Sequence[str], pool: Pool) -> Found:
        """The units come in the order of the paths, and of the names below them."""
        whole, named = Found(), {}
        by_order: dict[tuple[int, ...], list[Unit]] = {}
        for number, path in enumerate(dict.fromkeys(paths)):
            location, shown = Location.of(path), storable(redact(path).rstrip("/") or "/")
            try:
                location = location if is_tar(location.name) else location.as_folder()
                entry = location.entry()
            except MissingFile as error:
                whole.problems.append(str(error))
                continue
            if entry.is_folder or _is_shard(location.name):
                version = None if entry.is_folder else entry.version
                whole.places.append(Place((number,), location, shown, version))
            else:
                named[shown] = number, location.url, entry.version
        if named:
            first = min(number for number, *_ in named.values())
            by_order[first,] = self._file_units(None, "", {n: v[1:] for n, v in named.items()})
        seen = set()
        while places := sorted(whole.places, key=lambda place: place.order):
            whole.places, fresh = [], []
            for place in places:
                if place.location not in seen:
                    seen.add(place.location)
                    fresh.append(place)
            for place, found in pool.map_all(self.explore, fresh):
                if found.refusal:
                    raise found.refusal
                by_order[place.order] = found.units
                whole.places += found.places
                whole.problems += found.problems
        whole.units = [unit for order in sorted(by_order) for unit in by_order[order]]
        return whole

    def explore(self, place: Place) -> Found:
        try:
            return self._folder(place) if place.version is None else self._shard(place)
        except UsageError as error:
            return Found(refusal=error)
        except FactoryError as error:
            is_locked = isinstance(error, AccessDenied) and place.location.is_local
            if isinstance(error, StorageError) and not (
                is_locked or isinstance(error, MissingFile)
            ):
                raise
            return Found(problems=[str(error)])

    def _folder(self, place: Place) -> Found:
        folder, found, files = place.location, Found(), {}
        entries = [] if folder.is_same(self.state) else images.visible_entries(folder)
        if {layout.MANIFEST, layout.STATE} & {e.name for e in entries} and is_dataset(folder):
            return Found(places=list(_dataset_places(place)))
        for number, entry in enumerate(entries):
            location, name = folder / entry.name, storable(entry.name)
            if entry.is_folder or _is_shard(entry.name):
                version = None if entry.is_folder else entry.version
                inner = (*place.order, number), location, f"{place.shown.rstrip('/')}/{name}"
                found.places.append(Place(*inner, version))
            elif _could_be_image(location):
                files[name] = entry.name, entry.version
        if files:
            found.units = self._file_units(folder, f"{place.shown.rstrip('/')}/", files)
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
        return Found(
            [
                Unit(source, group, name, name + DONE in stored, shard=shard)
                for source, name in zip(sources, names, strict=True)
            ]
        )

    def _file_units(
        self, folder: Location | None, prefix: str, files: dict[str, tuple[str, str]]
    ) -> list[Unit]:
        """`files` gives each name's address and version. Unchanged files keep their rows."""
        group = self._group(folder)
        batches = {hashed([(n, files[n]) for n in batch]): batch for batch in _batches(list(files))}
        stored = {entry.name for entry in group.entries() if not entry.name.startswith(".")}
        stale = {name for name in stored if name.partition(".")[0] not in batches}
        earlier: dict[tuple[str, str], Row] = {
            (row["image"], row["version"]): row
            for name in sorted(stale)
            for row in results.read_rows(group / name).to_pylist()
            if results.is_settled(row)
        }
        units = []
        for name, batch in batches.items():
            listing = group / f"{name}{TODO}"
            addresses = {n: files[n][0] for n in batch if files[n][0] != n}
            source = FileSource(folder, listing, addresses)
            units.append(Unit(source, group, name, name + DONE in stored, prefix))
            if not {name + DONE, name + TODO} & stored:
                keys = ((n, files[n][1]) for n in batch)
                rows = [earlier.get(key) or {"image": key[0], "version": key[1]} for key in keys]
                results.write_rows(listing, rows)
        for name in stale:
            (group / name).remove()
        return units

    def _group(self, location: Location | None) -> Location:
        return self.state / results.PARTS / hashed(str(location))


def _batches(names: list[str]) -> Iterator[list[str]]:
    """The names themselves decide where a batch ends, so a new file changes only its own."""
    batch = []
    for name in names:
        batch.append(name)
        if not zlib.crc32(name.encode()) % _FILES_A_UNIT or len(batch) == 4 * _FILES_A_UNIT:
            yield batch
            batch = []
    if batch:
        yield batch


def _dataset_places(place: Place) -> Iterator[Place]:
    root, manifest = place.location, read_manifest(place.location)
    is_rendered = manifest.recipe.store == "recipes" and not manifest.publication
    folder = layout.PARTS if is_rendered else layout.DATA if manifest.publication else layout.SHARDS
    versions = {f"{folder}/{entry.name}": entry.version for entry in (root / folder).entries()}
    for number, path in enumerate(sorted(p for p in manifest.files if p.startswith(f"{folder}/"))):
        source = None
        if is_rendered and (reference := layout.owner(path)):
            source = RenderedSource(root, reference, manifest.recipe, manifest.libraries)
        shown, version = f"{place.shown}/{path}", versions.get(path, "")
        yield Place((*place.order, number), root / path, shown, version, source)


def _is_shard(name: str) -> bool:
    return is_tar(name) or name.lower().endswith(".parquet")


def _could_be_image(location: Location) -> bool:
    """A collection may have a caption or a label beside each image, which is not worth opening."""
    if location.name.lower().endswith((".json", ".txt", ".csv", ".cls", ".xml", ".html")):
        return False
    try:
        return images.is_image(location)
    except (AccessDenied, MissingFile):
        return False
