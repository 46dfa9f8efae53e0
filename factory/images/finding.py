"""Tells the images in a folder from whatever else lies there."""

from collections.abc import Iterator

from factory.images import formats
from factory.storage import Entry, Location

_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN")


def is_image(location: Location) -> bool:
    """By its name, so that a damaged one is reported, or else by its first bytes."""
    if formats.has_image_suffix(location.name):
        return True
    return formats.identify(location.read(0, formats.SIGNATURE_LENGTH)) is not None


def visible_entries(folder: Location) -> list[Entry]:
    """Leaves out hidden names, empty files that are no images, and links that lead in a circle."""
    return [
        entry
        for entry in folder.entries()
        if not entry.name.startswith(".")
        and entry.name not in _SYSTEM_FOLDERS
        and (entry.is_folder or entry.size or formats.has_image_suffix(entry.name))
        and not (entry.is_folder and _leads_back(folder / entry.name))
    ]


def walk(folder: Location) -> Iterator[Location]:
    """Every visible file below a folder, by name."""
    for entry in visible_entries(folder):
        if entry.is_folder:
            yield from walk(folder / entry.name)
        else:
            yield folder / entry.name


def _leads_back(folder: Location) -> bool:
    above = folder
    while above.is_local and above != above.parent:
        above = above.parent
        if above.is_same(folder):
            return True
    return False
