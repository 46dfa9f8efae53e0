"""Turns paths into work units incrementally, so that scoring starts before the listing ends.

The actors list the containers. The driver only keeps track of what they have found.
"""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from factory.collection.containers import Container, NamedPaths, Order, chunk_paths
from factory.collection.paths import NamedPath
from factory.scoring.exploring import Exploration, Explorer, names_in
from factory.scoring.results import DONE, TODO
from factory.scoring.reuse import Reuse
from factory.scoring.units import WorkUnit
from factory.storage import Location

_MOST_HELD = 4096  # the most units held back per folder; each holds its file names in memory


@dataclass
class _Folder:
    """The state of a folder's loose files while the folder is being listed."""

    stored: set[str]  # the result files that earlier runs left in its group
    unmatched: set[str]  # those that no unit has claimed so far
    held: list[WorkUnit] = field(default_factory=list)


class ScoringPlan:
    """The driver's record of what is left to list, what is ready to score, and what is done."""

    def __init__(self, paths: Sequence[NamedPath], explorer: Explorer) -> None:
        self.places: deque[Container | NamedPaths | Reuse] = deque(chunk_paths(paths))  # to explore
        self.ready: deque[WorkUnit] = deque()  # to score
        self.problems: list[str] = []
        self.passed_over: Counter[str] = Counter()  # in folders; a shard's unit counts its own
        self.empty: dict[int | str, str] = {}  # named paths with no images so far, by index
        self.already_done = 0
        self._units: dict[tuple[Location, str], tuple[Order, WorkUnit]] = {}
        self._seen: set[Location] = set()
        self._named_group = explorer.group(None)
        self._stretches_left = len(self.places)
        stored = names_in(self._named_group)
        self._folders = {self._named_group: _Folder(stored, set(stored))}

    def __len__(self) -> int:
        return len(self._units)

    @property
    def units(self) -> list[WorkUnit]:
        """All units, sorted by named path and then by the names below it."""
        return [unit for _, unit in sorted(self._units.values(), key=lambda pair: pair[0])]

    def add(self, explored: Container | NamedPaths, found: Exploration) -> None:
        """Records one listing, and queues the containers and unfinished units that it found."""
        if found.refusal:
            raise found.refusal
        listing = found.listing
        self.problems += listing.problems
        self._track_empty(explored, found)
        self.passed_over += listing.passed_over
        for place in listing.places:
            if place.location not in self._seen:
                self._seen.add(place.location)
                self.places.append(place)
        if listing.rest:
            self.places.appendleft(listing.rest)  # a long listing is the slowest thing to wait for
        if isinstance(explored, NamedPaths):
            self._stretches_left -= 1
            self._add_files(self._named_group, found, is_last=not self._stretches_left)
        elif found.loose_group:
            self._add_files(found.loose_group, found, is_last=not listing.rest)
        else:
            for unit in found.units:
                self._keep(listing.order, unit)
                self.ready += [] if unit.is_done else [unit]

    def finished(self, unit: WorkUnit, is_done: bool) -> None:
        order, kept = self._units[unit.group, unit.name]
        self._units[unit.group, unit.name] = order, kept._replace(is_done=is_done)

    def _track_empty(self, explored: Container | NamedPaths, found: Exploration) -> None:
        if isinstance(explored, NamedPaths):
            for place in found.listing.places:
                if not explored.paths[int(place.order[0]) - explored.first_number].is_match:
                    self.empty[place.order[0]] = place.shown
        elif found.units or found.listing.problems:
            self.empty.pop(explored.order[0], None)

    def _keep(self, order: Order, unit: WorkUnit) -> None:
        self._units[unit.group, unit.name] = order, unit.without_listing()
        self.already_done += unit.is_done

    def _add_files(self, group: Location, found: Exploration, is_last: bool) -> None:
        """Adds units of loose files, holding them back while outdated results may be reusable."""
        if group not in self._folders:
            self._folders[group] = _Folder(found.stored, set(found.stored))
        folder = self._folders[group]
        for unit in found.units:
            done = unit.name + DONE
            todo = unit.name + TODO
            folder.unmatched -= {done, todo}
            earlier = (todo,) if todo in folder.stored else ()
            unit = unit._replace(is_done=done in folder.stored, earlier=earlier)
            self._keep(found.listing.order, unit)
            folder.held += [] if unit.is_done else [unit]
        if is_last and folder.unmatched and (folder.held or group != self._named_group):
            self.places.appendleft(Reuse(group, sorted(folder.unmatched), folder.held))
        elif not folder.unmatched or len(folder.held) > _MOST_HELD:
            self.ready += folder.held
            folder.held = []
        if is_last:
            del self._folders[group]
