"""Tells the images in a folder from whatever else lies there."""

from collections.abc import Iterator
from itertools import islice

from factory.basics.errors import FactoryError
from factory.images import formats
from factory.images.decoder import load
from factory.images.pixels import Pixels
from factory.storage import Entry, Location, redact

_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN")


def is_image(location: Location) -> bool:
    """By its name, so that a damaged one is reported, or else by its first bytes."""
    if formats.has_image_suffix(location.name):
        return True
    return formats.identify(location.read(0, formats.SIGNATURE_LENGTH)) is not None


def visible_entries(folder: Location) -> list[Entry]:
    return visible_among(folder, folder.entries())


def visible_among(folder: Location, entries: list[Entry]) -> list[Entry]:
    """Leaves out hidden names, empty files that are no images, and links that lead in a circle."""
    return [
        entry
        for entry in entries
        if not entry.name.lstrip("/").startswith(".")
        and entry.name not in _SYSTEM_FOLDERS
        and (entry.is_folder or entry.size or formats.has_image_suffix(entry.name))
        and not (entry.is_folder and _leads_back(folder / entry.name))
    ]


def find_all(where: str) -> Iterator[tuple[str, Location | FactoryError]]:
    """A file, or every image below a folder or in an archive, each with its name."""
    location, name = Location.of(where), redact(where)
    try:
        location.reach()
        location = location.as_folder()
        # A web server cannot be listed, and calls many a file a folder.
        is_folder = not location.is_web and location.kind() == "directory"
    except FactoryError as error:
        yield name, error
        return
    if not is_folder:
        yield name, location
        return
    nothing = [(name, FactoryError(f"{location}: holds no images"))]
    below = _find_below(location, name.rstrip("/"))
    yield from list(islice(below, 1)) or nothing
    yield from below


def load_all(where: str) -> Iterator[tuple[str, Pixels | FactoryError]]:
    """What `find_all` finds, as its pixels or its fault."""
    for name, found in find_all(where):
        try:
            yield name, found if isinstance(found, FactoryError) else load(found)
        except FactoryError as error:
            yield name, error


def _find_below(folder: Location, name: str) -> Iterator[tuple[str, Location | FactoryError]]:
    try:
        entries = visible_entries(folder)
    except FactoryError as error:
        yield name, error
        return
    for entry in entries:
        location, inner = folder / entry.name, f"{name}/{entry.name}"
        try:
            if entry.is_folder:
                yield from _find_below(location, inner)
            elif is_image(location):
                yield inner, location
        except FactoryError as error:
            yield inner, error


def _leads_back(folder: Location) -> bool:
    above = folder
    while above.is_local and above != above.parent:
        above = above.parent
        if above.is_same(folder):
            return True
    return False
