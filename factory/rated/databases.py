"""Opens a rated database: finds its images, and orients its scores so that higher is better."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from factory.basics.console import warn
from factory.basics.errors import FactoryError, UsageError
from factory.rated.layouts import read_ratings
from factory.rated.matching import FileFinder
from factory.rated.ratings import Rating
from factory.rated.table_layouts import Columns
from factory.storage import Location, redact

DIRECTIONS = ("higher", "lower")
_STRAY = 1.5  # times the range of the middle four fifths of the ratings, beyond that range
_FEWEST_FOR_STRAYS = 8


class RatedImage(NamedTuple):
    image: Location
    reference: Location | None  # None if there is none, or it is missing
    content: str  # a key that the images of one reference share
    distortion: str
    opinion: float  # higher is better
    split: str = ""  # as its table spells it


@dataclass(frozen=True)
class RatedDatabase:
    name: str
    images: list[RatedImage]
    listed: int  # including the images that are missing
    file: Location  # the score file

    def quality(self) -> np.ndarray:
        """The opinions, stretched to 0–100."""
        opinions = np.array([image.opinion for image in self.images])
        return 100 * (opinions - opinions.min()) / (np.ptp(opinions) or 1)


def split_direction(where: str) -> tuple[str, str | None]:
    """Takes an ending `:higher` or `:lower` off a path."""
    path, _, ending = where.rpartition(":")
    return (path, ending) if path and ending in DIRECTIONS else (where, None)


def open_database(
    where: str,
    direction: str | None = None,
    root: str | None = None,
    columns: Columns | None = None,
) -> RatedDatabase:
    """Opens `where`, a folder or a score file, which may end in `:higher` or `:lower`.

    That ending, or else `direction`, says which scores are better where the file does not.
    The ending also overrules what a column's name suggests. `columns` names a table's columns.
    `root` is the folder that the file's paths start from; by default, the file's own.
    """
    path, stated = split_direction(where)
    location = Location.of(path)
    location.check_reachable()
    ratings, file = read_ratings(location.as_folder(), columns or {})
    known = None if ratings.higher_is_better is None else DIRECTIONS[not ratings.higher_is_better]
    if ratings.is_direction_a_guess:
        known = stated or (direction if columns else None) or known
    if known and stated and known != stated:
        raise UsageError(f"{file}: its layout says that {known} is better, not {stated}")
    better = known or stated or direction
    if not better:
        raise UsageError(
            f"{file}: does not say which scores are better; write {path}:higher or {path}:lower"
        )
    if not ratings.rows:
        raise FactoryError(f"{file}: lists no images")

    _warn_of_strays(file, ratings.rows)
    finder = FileFinder()
    base = Location.of(root) if root else file.parent
    for folder in ratings.image_folders:
        prefix = f"{folder}/" if folder else ""
        present = []
        files = finder.find_all(
            base, {prefix + name for row in ratings.rows for name in row[:2] if name}
        )
        for row in ratings.rows:
            if image := files[prefix + row.image]:
                reference = files[prefix + row.reference] if row.reference else None
                content = reference.url if reference else row.reference.casefold() or image.url
                opinion = row.score if better == "higher" else -row.score
                present.append(
                    RatedImage(image, reference, content, row.distortion, opinion, row.split)
                )
        if present:
            return RatedDatabase(redact(path), present, len(ratings.rows), file)
    raise FactoryError(
        f"{file}: 0 of {len(ratings.rows)} images are present; "
        f"the first would be {ratings.rows[0].image} in {base}"
    )


def _warn_of_strays(file: Location, rows: list[Rating]) -> None:
    """A rating that lost its decimal point, or a 999 for "none", would squeeze all the others."""
    if len(rows) < _FEWEST_FOR_STRAYS:
        return
    scores = sorted(row.score for row in rows)
    ends = max(len(scores) // 10, 1)
    low = scores[ends]
    high = scores[-1 - ends]
    margin = _STRAY * (high - low)
    strays = [row for row in rows if not low - margin <= row.score <= high + margin]
    if strays and margin:
        named = ", ".join(f"{row.image} has {row.score:g}" for row in strays[:3])
        warn(
            f"warning: {file}: most ratings lie from {low:g} to {high:g}, but {named}"
            f"{', and more' if strays[3:] else ''}; check for a lost decimal point"
        )
