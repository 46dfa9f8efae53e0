"""Names what changed between stored settings and requested ones."""

import json
from collections.abc import Iterator
from typing import Any


def describe_changes(stored: dict[str, Any], requested: dict[str, Any]) -> str:
    """Lists the first few differences between two JSON-like dicts, or returns "" if none."""
    changes = list(_changes("", stored, requested))
    more = f"; and {len(changes) - 4} more" if len(changes) > 4 else ""
    return "; ".join(changes[:4]) + more


def _changes(key: str, was: Any, now: Any) -> Iterator[str]:
    if was == now:
        return
    if isinstance(was, dict) and isinstance(now, dict):
        for name in {**was, **now}:
            yield from _changes(f"{key}.{name}".lstrip("."), was.get(name), now.get(name))
    elif _is_list_of_tables(was) and _is_list_of_tables(now):
        if len(was) != len(now):
            yield f"{key} had {len(was)} entries, now {len(now)}"
        else:
            for number, pair in enumerate(zip(was, now, strict=True), 1):
                yield from _changes(f"{key}[{number}]", *pair)
    else:
        yield f"{key} was {_shown(was)}, now {_shown(now)}"


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
