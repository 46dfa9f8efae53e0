"""Turns what the reader finds in one place into units, and finds out which of them are done."""

from dataclasses import dataclass, field

from factory.basics.errors import UsageError
from factory.collection.containers import Container, Listing, NamedPaths
from factory.collection.files import FileSource
from factory.collection.kinds import FileKind
from factory.collection.reader import CollectionReader
from factory.collection.sources import ReadOptions
from factory.scoring import results
from factory.scoring.results import DONE, hashed
from factory.scoring.units import WorkUnit
from factory.storage import Location


@dataclass
class Exploration:
    listing: Listing = field(default_factory=Listing)  # without its sources, which the units have
    units: list[WorkUnit] = field(default_factory=list)
    refusal: UsageError | None = None
    # For loose files, the driver works out which units are done.
    loose_group: Location | None = None
    stored: set[str] = field(default_factory=set)  # in that group; only the first stretch says


@dataclass(frozen=True)
class Explorer:
    state: Location
    reader: CollectionReader

    @classmethod
    def of(cls, table: Location, choices: ReadOptions, working_folder: Location) -> "Explorer":
        state = results.state_of(table)
        return cls(state, CollectionReader(choices, (table, state), working_folder=working_folder))

    def explore(self, place: Container | NamedPaths) -> Exploration:
        """It also removes the rows of a shard's earlier versions."""
        found = self.look(place)
        if found.refusal or not isinstance(place, Container):
            return found
        if place.kind in (FileKind.FOLDER, FileKind.ZIP):
            if found.units or found.listing.rest or place.bookmark:
                found.loose_group = self.group(place)
                found.stored = set() if place.bookmark else names_in(found.loose_group)
        elif found.units:
            found.units = _with_earlier_rows(found.units, self.group(place))
        return found

    def look(self, place: Container | NamedPaths) -> Exploration:
        """It reads the collection alone, and changes nothing."""
        try:
            listing = self.reader.look(place)
        except UsageError as error:
            return Exploration(refusal=error)
        choices = self.reader.choices
        group = self.group(place)
        units = []
        for number, source in enumerate(listing.sources):
            if isinstance(source, FileSource):
                units.append(WorkUnit(source, group, _name_of_files(source)))
            elif isinstance(place, Container):
                choice = choices.suffix if place.kind == FileKind.TAR else choices.column
                name = f"{hashed(place.version, choice, number)}-{hashed(choices.keep)[:8]}"
                shard = None if place.rendered else place.shown
                units.append(WorkUnit(source, group, name, shard=shard))
        listing.sources = []
        return Exploration(listing, units)

    def group(self, place: Container | NamedPaths | None) -> Location:
        """All the files that were named one by one share a group."""
        location = place.location if isinstance(place, Container) else None
        return self.state / results.PARTS / hashed(str(location))


def names_in(group: Location) -> set[str]:
    return {entry.name for entry in group.entries() if not entry.name.startswith(".")}


def _name_of_files(source: FileSource) -> str:
    files = source.files
    identity = [(file.name, (file.address, file.version)) for file in files]
    if not source.keep:
        return hashed(identity)
    return hashed(identity, source.keep, [file.sidecars for file in files])


def _with_earlier_rows(units: list[WorkUnit], group: Location) -> list[WorkUnit]:
    """A shard's unit is named by its input, and after a hyphen by the columns that it keeps.

    Rows of the same input with other columns, or from before `member` existed, spare the scoring.
    """
    stored = names_in(group)
    stale = set(stored)
    marked = []
    for unit in units:
        is_done = unit.name + DONE in stored
        same_input = {name for name in stored if name.startswith(unit.name.partition("-")[0])}
        stale -= {unit.name + DONE} if is_done else same_input
        marked.append(unit._replace(is_done=is_done, earlier=tuple(sorted(same_input))))
    for name in stale:
        (group / name).remove()
    return marked
