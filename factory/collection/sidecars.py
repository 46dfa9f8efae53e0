"""Reads sidecars, the captions and JSON files beside an image, into the columns for `--keep`."""

import json
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any

from factory.basics.errors import FactoryError
from factory.basics.text import decode_text
from factory.storage import Entry

MAX_BYTES = 1 << 24


def stem_of(name: str) -> str:
    """Removes the last suffix: `x_0.25.jpg` becomes `x_0.25`."""
    stem, dot, suffix = name.rpartition(".")
    return stem if stem and dot and "/" not in suffix else name


def stems_of(name: str) -> Iterator[str]:
    """Removes one suffix after another: `a.meta.json` gives `a.meta`, and then `a`."""
    while (stem := stem_of(name)) != name:
        yield stem
        name = stem


def owner_among(stems: Container[str], name: str) -> str | None:
    """Finds the image stem that a file belongs to: `a` for `a.txt`, `a.meta.json`, `a.jpg.txt`."""
    return next((stem for stem in stems_of(name) if stem in stems), None)


def by_owner(images: Iterable[str], others: Iterable[Entry]) -> dict[str, list[tuple[str, str]]]:
    """Maps each image's stem to the names and versions of its sidecars."""
    stems = set(map(stem_of, images))
    found = defaultdict(list)
    for other in others:
        stem = owner_among(stems, other.name)
        if stem and other.version:  # a broken link has no version
            found[stem].append((other.name, other.version))
    return found


def sidecar_columns(suffix: str, read: Callable[[], bytes], keep: Sequence[str]) -> dict[str, Any]:
    """Returns one sidecar's kept columns: its whole text, named by its suffix, or JSON keys.

    `suffix` is all that follows the sample's key, such as `txt` or `meta.json`.
    """
    last_suffix = suffix.rpartition(".")[2]
    whole = [name for name in keep if name in (suffix, last_suffix)]
    if not (whole or (keep and last_suffix.lower() == "json")):
        return {}
    content = read()
    try:
        text = decode_text(content, suffix)
    except FactoryError:
        text = content.decode(errors="backslashreplace")
    fields = _json_object(text) if last_suffix.lower() == "json" else {}
    return {name: fields[name] for name in keep if name in fields} | dict.fromkeys(whole, text)


def _json_object(text: str) -> dict[str, Any]:
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}
