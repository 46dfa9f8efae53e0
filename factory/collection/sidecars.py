"""The captions and JSON files beside an image, as the columns that `--keep` asks for."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from factory.basics.errors import FactoryError
from factory.basics.text import decode_text

MAX_BYTES = 1 << 24


def sidecar_columns(suffix: str, read: Callable[[], bytes], keep: Sequence[str]) -> dict[str, Any]:
    """A column is a whole file, named by its suffix, or else a key of a JSON file.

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
