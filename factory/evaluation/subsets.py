"""Subsets that pool some of a rated database's distortions."""

from collections.abc import Mapping, Sequence

import numpy as np

from factory.basics.errors import UsageError
from factory.rated.databases import RatedDatabase, split_direction
from factory.rated.table_layouts import gist

ALL = "all"

Subsets = Mapping[str, Sequence[str]]  # name → its members: DISTORTION, DATABASE or both, with `:`


def check_subsets(subsets: Subsets, databases: Sequence[RatedDatabase]) -> None:
    if subsets and not databases:
        raise UsageError("--subset needs a rated database")
    kinds = sorted({rated.distortion for each in databases for rated in each.images} - {""})
    for name, members in subsets.items():
        if name in ("", ALL) or not members:
            raise UsageError(f"a subset needs some distortions, and a name other than {ALL!r}")
        for member in members:
            if not any(_images_of(member, database).any() for database in databases):
                raise UsageError(
                    f"subset {name!r}: no database has images of {member!r}; "
                    f"their distortions are {', '.join(kinds) or 'not named'}"
                )


def pooled(subsets: Subsets, database: RatedDatabase) -> dict[str, np.ndarray]:
    """Marks each subset's images, and all of them as `ALL`. An empty subset is left out."""
    marks = {ALL: np.ones(len(database.images), bool)}
    for name, members in subsets.items():
        marks[name] = np.any([_images_of(member, database) for member in members], axis=0)
    return {name: chosen for name, chosen in marks.items() if chosen.any()}


def _images_of(member: str, database: RatedDatabase) -> np.ndarray:
    if _names(member, database):
        return np.ones(len(database.images), bool)
    place, _, kind = member.rpartition(":")
    wanted = gist(kind if place and _names(place, database) else member)
    kinds = (rated.distortion for rated in database.images)
    return np.array([bool(kind) and gist(kind) == wanted for kind in kinds])


def _names(path: str, database: RatedDatabase) -> bool:
    return split_direction(path)[0].rstrip("/") == database.name.rstrip("/")
