"""Finds the file that a table names, even if its letter case or extension differs."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from factory.basics.errors import FactoryError
from factory.images import has_image_suffix
from factory.storage import Entry, Location


class FileFinder:
    """Matches paths to files, and caches each folder's listing."""

    def __init__(self) -> None:
        self._entries_by_stem = cache(_entries_by_stem)

    def find_all(self, base: Location, paths: Iterable[str]) -> dict[str, Location | None]:
        """Maps each path to its file, or to None.

        A file with another extension matches only if no other name in `paths` could mean that file.
        """
        candidates = {path: self._candidates(base, path) for path in paths}
        named = {path: folded(re.split(r"[\\/]", path)[-1]) for path in candidates}
        meanings = defaultdict(set)
        for path, files in candidates.items():
            for file in files:
                meanings[file].add(named[path])
        found = {}
        for path, files in candidates.items():
            own = [f for f in files if named[path] == folded(f.name) or len(meanings[f]) == 1]
            found[path] = _only(own, path)
        return found

    def _candidates(self, base: Location, path: str) -> list[Location]:
        if "://" in path:
            return [Location.of(path)] if Location.of(path).exists() else []
        here: Location | None = Location("/") if path.startswith("/") and base.is_local else base
        *folders, name = re.split(r"[\\/]", path)
        for folder in folders:
            if here and folder not in ("", "."):
                here = (
                    here.parent
                    if folder == ".."
                    else _only(self._children(here, folder, True), path)
                )
        return self._children(here, name, False) if here else []

    def _children(self, folder: Location, name: str, is_folder: bool) -> list[Location]:
        entries = self._entries_by_stem(folder).get(stem_of(name), [])
        similar = [entry.name for entry in entries if entry.is_folder == is_folder]
        exact = [other for other in similar if other == name]
        matches = exact or [other for other in similar if folded(other) == folded(name)] or similar
        return [folder / match for match in matches]


def _entries_by_stem(folder: Location) -> dict[str, list[Entry]]:
    found = defaultdict(list)
    for entry in folder.entries():
        found[stem_of(entry.name)].append(entry)
    return found


def _only(matches: list[Location], path: str) -> Location | None:
    if matches[1:]:
        first, second, *_ = matches
        raise FactoryError(f"{first.parent}: {path!r} could be {first.name!r} or {second.name!r}")
    return matches[0] if matches else None


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def stem_of(name: str) -> str:
    return folded(name.rpartition(".")[0] if has_image_suffix(name) else name)
