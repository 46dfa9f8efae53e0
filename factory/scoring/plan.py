"""Turns paths into units, a step at a time, so that scoring starts before the listing ends.

The workers explore the places. The driver only keeps track of what they have found.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from factory.basics.errors import MissingFile
from factory.basics.text import storable
from factory.scoring.exploring import Explorer, Found, Order, Place, is_shard
from factory.scoring.files import File
from factory.scoring.results import DONE, TODO
from factory.scoring.reuse import Reuse
from factory.scoring.tars import is_tar
from factory.scoring.units import Unit
from factory.storage import Location, redact

_MOST_HELD = 4096  # units; each holds its files' names


@dataclass
class _Folder:
    """Its loose files, while they are being listed."""

    stored: set[str]  # the names in its group, from earlier runs
    unmatched: set[str]  # those that no unit has claimed so far
    held: list[Unit] = field(default_factory=list)


class Plan:
    def __init__(self, paths: Sequence[str], explorer: Explorer) -> None:
        self.places: deque[Place | Reuse] = deque()  # to explore
        self.ready: deque[Unit] = deque()  # to score
        self.problems: list[str] = []
        self.already_done = 0
        self._units: dict[tuple[Location, str], tuple[Order, Unit]] = {}
        self._folders: dict[Location, _Folder] = {}
        self._seen: set[Location] = set()
        named = self._open(paths)
        if named:
            first = min(number for number, _ in named)
            self.add(explorer.named_files((first,), [file for _, file in named]))

    def __len__(self) -> int:
        return len(self._units)

    @property
    def units(self) -> list[Unit]:
        """In the order of the paths, and of the names below them."""
        return [unit for _, unit in sorted(self._units.values(), key=lambda pair: pair[0])]

    def add(self, found: Found) -> None:
        if found.refusal:
            raise found.refusal
        self.problems += found.problems
        for place in found.places:
            if place.location not in self._seen:
                self._seen.add(place.location)
                self.places.append(place)
        if found.rest:
            self.places.appendleft(found.rest)  # a long listing is the slowest thing to wait for
        if found.loose_group:
            self._add_files(found.loose_group, found)
        else:
            for unit in found.units:
                self._keep(found.order, unit)
                self.ready += [] if unit.is_done else [unit]

    def finished(self, unit: Unit, is_done: bool) -> None:
        order, kept = self._units[unit.group, unit.name]
        self._units[unit.group, unit.name] = order, kept._replace(is_done=is_done)

    def _open(self, paths: Sequence[str]) -> list[tuple[int, File]]:
        """Returns the paths that are single images."""
        named, places = [], []
        for number, path in enumerate(dict.fromkeys(paths)):
            location = Location.of(path)
            shown = storable(redact(path).rstrip("/") or "/")
            try:
                location = location if is_tar(location.name) else location.as_folder()
                entry = location.entry()
            except MissingFile as error:
                self.problems.append(str(error))
                continue
            if entry.is_folder or is_shard(location.name):
                version = None if entry.is_folder else entry.version
                places.append(Place((number,), location, shown, version))
            else:
                named.append((number, File(shown, location.url, entry.version)))
        self.add(Found(places=places))
        return named

    def _keep(self, order: Order, unit: Unit) -> None:
        self._units[unit.group, unit.name] = order, unit.without_listing()
        self.already_done += unit.is_done

    def _add_files(self, group: Location, found: Found) -> None:
        """A unit waits while an earlier run's unit, now outdated, may hold some of its rows."""
        if group not in self._folders:
            self._folders[group] = _Folder(found.stored, set(found.stored))
        folder = self._folders[group]
        for unit in found.units:
            done, todo = unit.name + DONE, unit.name + TODO
            folder.unmatched -= {done, todo}
            unit = unit._replace(is_done=done in folder.stored, has_rows=todo in folder.stored)
            self._keep(found.order, unit)
            folder.held += [] if unit.is_done else [unit]
        if not found.rest and folder.unmatched:
            self.places.appendleft(Reuse(group, sorted(folder.unmatched), folder.held))
        elif not folder.unmatched or len(folder.held) > _MOST_HELD:
            self.ready += folder.held
            folder.held = []
        if not found.rest:
            del self._folders[group]
