"""Subsets that pool some of a rated database's distortions."""

from collections.abc import Mapping, Sequence

import numpy as np

from factory.basics.errors import UsageError
from factory.rated.databases import RatedDatabase
from factory.rated.table_layouts import gist

ALL = "all"

Subsets = Mapping[str, Sequence[str]]  # name → distortions, or databases that count whole


def check_subsets(subsets: Subsets, databases: Sequence[RatedDatabase]) -> None:
    if subsets and not databases:
        raise UsageError("--subset needs a rated database")
    kinds = sorted({rated.distortion for each in databases for rated in each.images} - {""})
    known = {*map(gist, kinds), *(_unslashed(each.name) for each in databases)}
    for name, members in subsets.items():
        if name in ("", ALL) or not members:
            raise UsageError(f"a subset needs some distortions, and a name other than {ALL!r}")
        for member in members:
            if known.isdisjoint((gist(member), _unslashed(member))):
                raise UsageError(
                    f"subset {name!r}: no database has images of {member!r}; "
                    f"their distortions are {', '.join(kinds) or 'not named'}"
                )


def pooled(subsets: Subsets, database: RatedDatabase) -> dict[str, np.ndarray]:
    """Marks each subset's images, and all of them as `ALL`. An empty subset is left out."""
    kinds = [gist(rated.distortion) for rated in database.images]
    marks = {ALL: np.ones(len(kinds), bool)}
    for name, members in subsets.items():
        is_whole = _unslashed(database.name) in map(_unslashed, members)
        marks[name] = np.isin(kinds, list(map(gist, members))) | is_whole
    return {name: chosen for name, chosen in marks.items() if chosen.any()}


def _unslashed(path: str) -> str:
    return path.rstrip("/")
