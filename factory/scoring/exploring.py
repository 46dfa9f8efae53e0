"""Turns the listing of one container into work units, and finds out which of them are done."""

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
    """The work units found in one container, and the rest of its listing."""

    listing: Listing = field(default_factory=Listing)  # without its sources, which the units have
    units: list[WorkUnit] = field(default_factory=list)
    refusal: UsageError | None = None
    # For loose files, the driver works out which units are done.
    loose_group: Location | None = None
    # That group's files; set only for a folder's first listing.
    stored: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Explorer:
    """Lists containers on the actors, and compares their units with the job's stored state."""

    state: Location
    reader: CollectionReader

    @classmethod
    def of(cls, table: Location, read_options: ReadOptions, working_folder: Location) -> "Explorer":
        state = results.state_of(table)
        return cls(
            state, CollectionReader(read_options, (table, state), working_folder=working_folder)
        )

    def explore(self, place: Container | NamedPaths) -> Exploration:
        """Lists a place, finds its earlier results, and deletes a shard's outdated ones."""
        found = self.list_contents(place)
        if found.refusal or not isinstance(place, Container):
            return found
        if place.kind in (FileKind.FOLDER, FileKind.ZIP):
            if found.units or found.listing.rest or place.cursor:
                found.loose_group = self.group(place)
                found.stored = set() if place.cursor else names_in(found.loose_group)
        elif found.units:
            found.units = _with_earlier_rows(found.units, self.group(place))
        return found

    def list_contents(self, place: Container | NamedPaths) -> Exploration:
        """Lists `place` as work units, without reading or changing the job's state."""
        try:
            listing = self.reader.list_contents(place)
        except UsageError as error:
            return Exploration(refusal=error)
        read_options = self.reader.read_options
        group = self.group(place)
        units = []
        for number, source in enumerate(listing.sources):
            if isinstance(source, FileSource):
                units.append(WorkUnit(source, group, _name_of_files(source)))
            elif isinstance(place, Container):
                choice = read_options.suffix if place.kind == FileKind.TAR else read_options.column
                name = f"{hashed(place.version, choice, number)}-{hashed(read_options.keep)[:8]}"
                shard = None if place.rendered else place.shown
                units.append(WorkUnit(source, group, name, shard=shard))
        listing.sources = []
        return Exploration(listing, units)

    def group(self, place: Container | NamedPaths | None) -> Location:
        """Returns the folder for a container's results. All directly named files share one."""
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
    """Marks a shard's finished units, attaches their reusable rows, and deletes stale results.

    A unit's name is a hash of its input, a hyphen, and a hash of its kept columns. Rows of the same
    input are reused even if they kept other columns, or come from a release without `member`.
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
