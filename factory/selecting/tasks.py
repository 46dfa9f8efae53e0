"""Divides the copying into tasks, and gives each copy its name below the destination."""

import posixpath
from collections import defaultdict
from typing import NamedTuple

from factory.collection.containers import Container
from factory.collection.files import FileSource
from factory.collection.kinds import FileKind
from factory.collection.paths import NamedPath, relative_names
from factory.selecting.checking import ChosenUnit
from factory.storage import Location


class NamedUnit(NamedTuple):
    """A unit to copy, with the names that its copies get below the destination."""

    portion: ChosenUnit
    name: str  # of its shard, or of the folder of its files
    file_names: dict[str, str]  # by address, for files that were named one by one


class CopyTask(NamedTuple):
    parts: list[NamedUnit]
    zip_name: str | None = None  # set if the units lie in a zip

    def __str__(self) -> str:
        return self.zip_name or self.parts[0].name


def plan_tasks(chosen_units: list[ChosenUnit], paths: list[NamedPath]) -> list[CopyTask]:
    """Groups units into tasks. A shard or a zip is one output file, so its units share a task."""
    names = _Names(paths)
    tasks = []
    zips: dict[str, list[NamedUnit]] = defaultdict(list)
    shards: dict[str, list[NamedUnit]] = defaultdict(list)
    for portion in chosen_units:
        unit, place, count = portion
        # `datasets` expects each Arrow file of a `save_to_disk`, even one without rows.
        if not (count or (place and place.kind == FileKind.ARROW)):
            continue
        if place is None:
            files = unit.source.files if isinstance(unit.source, FileSource) else []
            own = {}
            for file in files:
                own[file.address] = name = names.of_named_file[file.address]
                for url, _ in file.sidecars:
                    own[url] = posixpath.join(posixpath.dirname(name), Location(url).name)
            tasks.append(CopyTask([NamedUnit(portion, "", own)]))
            continue
        part = NamedUnit(portion, names.of(place, place.location), {})
        outermost = place.location.outermost
        if place.kind == FileKind.ZIP or outermost != place.location:
            zips[names.of(place, outermost)].append(part)
        elif place.kind == FileKind.FOLDER:
            tasks.append(CopyTask([part]))
        else:
            shards[part.name].append(part)
    # The long tasks go first.
    return [CopyTask(parts, name) for name, parts in zips.items()] + [
        *map(CopyTask, shards.values()),
        *tasks,
    ]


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
