"""Expands the user's paths into locations: braces, globs, and text files that list paths."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from braceexpand import braceexpand

from factory.basics.errors import AccessDenied, FactoryError, StorageError, UsageError
from factory.basics.text import decode_text, storable
from factory.collection import kinds, sidecars
from factory.storage import Location, prefetched, redact, urls

MAX_EXPANDED = 1_000_000  # names from the braces of one path
_BRACES = re.compile(r"\{[^{}]*(,|\.\.)[^{}]*\}")
_RANGE = re.compile(r"\{(-?\d{1,18})\d*\.\.(-?\d{1,18})")
_WILDCARD = re.compile(r"[*?]|\[.+\]")


class NamedPath(NamedTuple):
    """A path that the user gave, directly or through a pattern or a list."""

    url: str
    shown: str
    is_match: bool = False  # it came from a glob, which may also match other files
    is_listed: bool = False  # it came from a text file of paths
    sidecars: Sequence[tuple[str, str]] = ()  # the URL and version of each; see `with_sidecars`


def expand(paths: Sequence[str], from_list: str | None = None) -> tuple[list[NamedPath], list[str]]:
    """Returns the distinct paths in order, and a message for each pattern that matches nothing.

    Raises an error if the storage cannot be reached at all.
    """
    found: list[NamedPath] = []
    problems = []
    for path in {Location.of(path).parent: path for path in paths}.values():
        Location.of(_plain_start(path)).check_reachable()
    for path in paths:
        for pattern, matches in _matches(path):
            found += matches
            if not matches:
                problems.append(f"{storable(redact(pattern))}: no such file, and it matches none")
    if from_list:
        found += _listed(from_list)
    return _distinct(found), problems


def with_sidecars(paths: Sequence[NamedPath]) -> list[NamedPath]:
    """Finds the captions beside the named images, by listing each of their folders once."""
    images: dict[Location, list[str]] = defaultdict(list)
    for location in (Location(path.url) for path in paths):
        if kinds.by_name(location.name) == kinds.FileKind.IMAGE and not location.is_web:
            images[location.parent].append(location.name)

    def beside(folder: Location) -> dict[str, list[tuple[str, str]]]:
        try:
            files = [entry for entry in folder.entries() if not entry.is_folder]
        except AccessDenied:  # a key may be allowed only the files that it names
            return {}
        own = [entry.name for entry in files if kinds.by_name(entry.name) == kinds.FileKind.IMAGE]
        return sidecars.by_owner(own, (e for e in files if kinds.by_name(e.name) is None))

    found = {}
    for (folder, names), owned in zip(images.items(), prefetched(beside, images), strict=True):
        for name in names:
            own = owned.get(sidecars.stem_of(name), [])
            found[(folder / name).url] = [((folder / other).url, stamp) for other, stamp in own]
    return [path._replace(sidecars=found.get(path.url, ())) for path in paths]


def relative_names(paths: Sequence[NamedPath]) -> list[str]:
    """Returns each path relative to the deepest common folder. A lone path gets an empty name."""
    split = [_parts(path.url) for path in paths]
    shared = len(os.path.commonprefix(split))  # noqa: RUF071 (these are lists of parts)
    names: dict[str, None] = {}
    for number, parts in enumerate(split, 1):
        name = "/".join(parts[shared:])
        names[f"{name or parts[-1]}#{number}" if name in names else name] = None
    return list(names)


def _parts(url: str) -> list[str]:
    return [part for part in urls.shown(url).rpartition("://")[2].split("/") if part]


def _is_pattern(path: str) -> bool:
    """On a web server, which cannot be listed, only braces count."""
    return bool(_BRACES.search(path) or (_WILDCARD.search(path) and not urls.is_web(path)))


def _plain_start(path: str) -> str:
    while _is_pattern(path):
        path = path.rpartition("/")[0]
    return path if path and not path.endswith(":/") else "."


def _matches(path: str) -> Iterator[tuple[str, list[NamedPath]]]:
    """Yields each name that the path's braces expand to, with the paths that it matches."""
    if not _is_pattern(path) or _exists(path):
        yield path, [_named(path)]
        return
    start, pattern = _literal_start(path)
    for name in _without_braces(pattern):
        if urls.is_web(path) or not _WILDCARD.search(name) or _exists(start + name):
            yield start + name, [_named(start + name)]
        else:
            found = map(_named, _glob(start, name.split("/")))
            yield start + name, [each._replace(is_match=True) for each in found]


def _literal_start(path: str) -> tuple[str, str]:
    """Splits a path into its leading folders, which are taken literally, and the pattern after.

    A folder that exists is taken literally even if its name has wildcards or braces.
    """
    first = 0 if urls.is_local(path) else path.index("://") + 3
    start = ""
    for slash in re.finditer("/", path):
        folder = path[: slash.end()]
        if slash.start() < first:
            continue
        if _is_pattern(folder) and not _exists(folder):
            break
        start = folder
    return start, path[len(start) :]


def _without_braces(pattern: str) -> list[str]:
    ranges = math.prod(abs(int(a) - int(b)) + 1 for a, b in _RANGE.findall(pattern))
    lists = math.prod(each[0].count(",") + 1 for each in _BRACES.finditer(pattern))
    if ranges * lists > MAX_EXPANDED:
        raise UsageError(f"{redact(pattern)}: its braces make over {MAX_EXPANDED:,} names")
    try:
        return list(braceexpand(pattern, escape=False))
    except ValueError:  # they are unbalanced
        return [pattern]


def _glob(start: str, parts: Sequence[str]) -> Iterator[str]:
    """`start` is empty, or ends with a slash. As in a shell, `**` stands for any folders."""
    part, *rest = parts
    if part == "**" and rest:
        yield from _glob(start, rest)
    if not part:  # after a slash at the end
        yield from _glob(start, rest) if rest else [start]
        return
    if part in (".", "..") and rest:
        yield from _glob(f"{start}{part}/", rest)
        return
    folder = Location.of(start or ".")
    entries = [entry for entry in folder.entries() if entry.is_folder or not rest]
    matching = [
        entry
        for entry in entries
        if fnmatchcase(entry.name, part)
        and (kinds.is_hidden(part) or not kinds.is_hidden(entry.name))
    ]
    for entry in [entry for entry in entries if entry.name == part] or matching:
        if not rest:
            yield start + entry.name
        elif not (folder / entry.name).is_symlink_loop():
            yield from _glob(f"{start}{entry.name}/", parts if part == "**" else rest)


def _exists(path: str) -> bool:
    try:
        Location.of(path).entry(retry_seconds=2)
    except StorageError:  # a server may refuse a name that it does not have
        return False
    return True


def _listed(name: str) -> Iterator[NamedPath]:
    """Reads a list of paths. Relative ones start at the working folder, or else at the list's."""
    file = Location.of(name)
    file.check_reachable()
    text = decode_text(file.read(), file)
    if "\0" in text:
        raise FactoryError(f"{file}: is not a text file with one path or URL a line")
    lines = [line for line in text.split("\n") if line.strip()]
    if not lines:
        raise FactoryError(f"{file}: lists no paths")

    def resolved(line: str) -> list[NamedPath]:
        for path in dict.fromkeys([line, line.strip(), line.strip().strip("\"'")]):
            if not urls.is_local(path) and path == path.strip(" \t\"'"):
                return [_named(each) for each in _without_braces(path)]
            if file.is_local and _exists(path):
                return [_named(path)]
            if not file.is_local or _exists(file.parent.resolve(path).url):
                return [_named(path)._replace(url=file.parent.resolve(path).url)]
        return [each for name, found in _matches(path) for each in found or [_named(name)]]

    for line in lines:
        yield from (path._replace(is_listed=True) for path in resolved(line))


def _named(path: str) -> NamedPath:
    return NamedPath(Location.of(path).url, storable(redact(path).rstrip("/") or "/"))


def _distinct(paths: list[NamedPath]) -> list[NamedPath]:
    """Drops repeats. URLs that differ only in their queries, which are hidden, are numbered."""
    by_url: dict[str, NamedPath] = {}
    names = set()
    named = {path.url for path in paths}
    for number, path in enumerate(paths, 1):
        if path.url not in by_url and not _is_reached_from(named, path.url):
            shown = f"{path.shown}#{number}" if path.shown in names else path.shown
            names.add(shown)
            by_url[path.url] = path._replace(shown=shown)
    return list(by_url.values())


def _is_reached_from(named: set[str], url: str) -> bool:
    """Whether walking a named folder finds `url` anyway. A missing file stays, to be reported."""
    inner = url
    while not urls.is_web(url) and not kinds.is_hidden(urls.name_of(inner)):
        folder = urls.parent_of(inner)
        if folder == inner:
            break
        if folder in named:
            return _exists(url)
        inner = folder
    return False
