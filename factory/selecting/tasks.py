"""Divides the copying into tasks, and gives each copy its name below the destination."""

import posixpath
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from factory.collection.containers import Container
from factory.collection.files import FileSource
from factory.collection.kinds import FileKind
from factory.collection.paths import NamedPath, relative_names
from factory.collection.sources import ImageSource
from factory.selecting.checking import CheckResult, ChosenUnit
from factory.selecting.others import OtherFiles, outside
from factory.storage import Location


class NamedUnit(NamedTuple):
    """A unit to copy, with the names that its copies get below the destination."""

    portion: ChosenUnit
    name: str  # of its shard, or of the folder of its files
    file_names: dict[str, str]  # by address, for files that were named one by one


@dataclass
class CopyTask:
    parts: list[NamedUnit] = field(default_factory=list)
    others: list[OtherFiles] = field(default_factory=list)
    zip_name: str | None = None  # set if they lie in a zip

    def __str__(self) -> str:
        return self.zip_name or (self.parts or self.others)[0].name or "the files"


def plan_tasks(checked: CheckResult, paths: list[NamedPath]) -> list[CopyTask]:
    """Groups units into tasks. A shard or a zip is one output file, so its units share a task."""
    names = _Names(paths)
    zips: dict[str, CopyTask] = {}
    shards: dict[str, CopyTask] = defaultdict(CopyTask)
    loose: list[CopyTask] = []
    folders: dict[Location, str] = {}  # those with images, and the names of their copies

    def zip_task(place: Container) -> CopyTask | None:
        outermost = place.location.outermost
        if place.kind != FileKind.ZIP and outermost == place.location:
            return None
        name = names.of(place, outermost)
        return zips.setdefault(name, CopyTask(zip_name=name))

    for portion in checked.chosen_units:
        unit, place, count = portion
        if place is None:
            own = _names_of_files(unit.source, names)
            folders |= {Location(url).parent: posixpath.dirname(own[url]) for url in own}
            loose.append(CopyTask([NamedUnit(portion, "", own)]))
            continue
        # An unchosen file may belong to a chosen one, and `datasets` expects each Arrow file of a
        # `save_to_disk`, even one without rows.
        if not count and place.kind in (FileKind.TAR, FileKind.PARQUET):
            continue
        part = NamedUnit(portion, names.of(place, place.location), {})
        if task := zip_task(place):
            task.parts.append(part)
        elif place.kind == FileKind.FOLDER:
            folders[place.location] = part.name
            loose.append(CopyTask([part]))
        else:
            shards[part.name].parts.append(part)
    for place, source in checked.others:
        name = names.of(place, place.location)
        is_folder = place.kind in (FileKind.FOLDER, FileKind.ZIP)
        batch = OtherFiles(source, name if is_folder else posixpath.dirname(name))
        if task := zip_task(place):
            task.others.append(batch)
        else:
            loose.append(CopyTask(others=[batch]))
    loose += (CopyTask(others=[batch]) for batch in outside(folders, paths))
    return [*zips.values(), *shards.values(), *loose]  # the long tasks go first


def _names_of_files(source: ImageSource, names: "_Names") -> dict[str, str]:
    own = {}
    for file in source.files if isinstance(source, FileSource) else []:
        own[file.address] = name = names.of_named_file[file.address]
        for url, _ in file.sidecars:
            own[url] = posixpath.join(posixpath.dirname(name), Location(url).name)
    return own


class _Names:
    """Names the copies, relative to the deepest folder that holds all the scored paths."""

    def __init__(self, paths: list[NamedPath]) -> None:
        self._urls = [path.url for path in paths]
        self._relative = relative_names(paths)
        self.of_named_file = {
            url: name or Location(url).name
            for url, name in zip(self._urls, self._relative, strict=True)
        }

    def of(self, place: Container, location: Location) -> str:
        """Returns the copy's name for `location`, which is `place` or the zip that holds it."""
        number = int(place.order[0])
        named = Location(self._urls[number])
        is_named_folder = place.location == named and place.kind == FileKind.FOLDER
        is_in_named_folder = location.outermost != named
        if is_named_folder or is_in_named_folder:
            start = self._relative[number]
        else:
            start = self.of_named_file[named.url]
        return (start + str(location).removeprefix(str(named))).removeprefix("/")
