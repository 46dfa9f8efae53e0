"""Finds the file that a table means, across letter case and a changed extension."""

import re
import unicodedata
from collections import defaultdict

from factory.errors import FactoryError
from factory.images import has_image_suffix
from factory.storage import Entry, Location


class FileFinder:
    """Lists each folder once."""

    def __init__(self) -> None:
        self._folders: dict[Location, dict[str, list[Entry]]] = {}

    def find(self, base: Location, path: str) -> Location | None:
        if "://" in path:
            return Location.of(path) if Location.of(path).exists() else None
        here = Location("/") if path.startswith("/") and base.is_local else base
        names = [name for name in re.split(r"[\\/]", path) if name not in ("", ".")]
        for depth, name in enumerate(names, 1):
            found = here.parent if name == ".." else self._child(here, name, depth < len(names))
            if found is None:
                return None
            here = found
        return here

    def _child(self, folder: Location, name: str, is_folder: bool) -> Location | None:
        if folder not in self._folders:
            self._folders[folder] = defaultdict(list)
            for entry in folder.entries():
                self._folders[folder][_stem(entry.name)].append(entry)
        similar = [
            e.name for e in self._folders[folder].get(_stem(name), []) if e.is_folder == is_folder
        ]
        exact = [other for other in similar if other == name]
        matches = exact or [other for other in similar if _fold(other) == _fold(name)] or similar
        if matches[1:]:
            raise FactoryError(f"{folder}: {name!r} could be {matches[0]!r} or {matches[1]!r}")
        return folder / matches[0] if matches else None


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _stem(name: str) -> str:
    return _fold(name.rpartition(".")[0] if has_image_suffix(name) else name)
