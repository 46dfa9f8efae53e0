"""A method's scores from elsewhere: a table with the columns `image` and `score`."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from factory.basics.errors import FactoryError
from factory.basics.text import counted, from_spreadsheet
from factory.rated.matching import folded, stem_of
from factory.rated.spreadsheets import find_table, likely_header
from factory.storage import Location

_SHOWN = 3  # names in a message

Folders = tuple[str, ...]


class Row(NamedTuple):
    line: int
    image: str
    score: float


class Matched(NamedTuple):
    scores: np.ndarray  # NaN where an image has none
    problems: list[str]
    elsewhere: str  # the table's folder that stood in for the images' own, if any


class _Path(NamedTuple):
    folders: Folders  # the innermost first
    name: str

    @classmethod
    def of(cls, text: str) -> "_Path":
        *folders, name = re.split(r"[\\/]", folded(text))
        return cls(tuple(each for each in reversed(folders) if each not in ("", ".", "..")), name)


class ScoreTable:
    """It may have been made on another machine, and may cover several databases."""

    def __init__(self, origin: Location, rows: Sequence[Row], sign: int = 1) -> None:
        self.origin = origin
        self.sign = sign  # -1 if lower is better
        self._by_stem: dict[str, list[tuple[_Path, Row]]] = defaultdict(list)
        self._taken_for: dict[Row, str] = {}
        for row in rows:
            path = _Path.of(row.image)
            self._by_stem[stem_of(path.name)].append((path, row))

    @classmethod
    def read(cls, file: Location, sign: int) -> "ScoreTable":
        table = find_table(file, {"image", "score"}.issubset)
        if not table:
            found = ", ".join(map(repr, likely_header(file)[:30])) or "none"
            raise FactoryError(f"{file}: needs the columns `image` and `score`, but has {found}")
        lines = (line for line, _ in table.rows)
        images = map(from_spreadsheet, table.texts("image"))
        scores = table.numbers("score", may_be_missing=True)
        return cls(file, list(map(Row, lines, images, scores)), sign)

    def scores_of(self, images: Sequence[str]) -> Matched:
        """Finds the scores of one database's images, which are given by their whole paths."""
        scores = np.full(len(images), math.nan)
        faults = defaultdict(list)
        place, found = self._rows_of(images)
        for number, (image, rows) in enumerate(zip(images, found, strict=True)):
            if not rows:
                faults["no row"].append(image)
            elif rows[1:]:
                faults["several rows"].append(f"{image} (lines {rows[0].line} and {rows[1].line})")
            elif not math.isfinite(rows[0].score):
                faults["no finite score"].append(f"{image} (line {rows[0].line})")
            else:
                scores[number] = self._take(rows[0], image)
        problems = [
            f"{self.origin}: has {fault} for {counted(len(own), 'image')}: "
            + ", ".join(own[:_SHOWN])
            + (", and more" if own[_SHOWN:] else "")
            for fault, own in faults.items()
        ]
        return Matched(scores, problems, "/".join(reversed(place)))

    def _take(self, row: Row, image: str) -> float:
        other = self._taken_for.setdefault(row, image)
        if other != image:
            raise FactoryError(
                f"{self.origin}: line {row.line}: {row.image!r} could be {other} or {image}; "
                "give more of each image's path"
            )
        return row.score

    def _rows_of(self, images: Sequence[str]) -> tuple[Folders, list[list[Row]]]:
        """A row's path must end as its image's does. What comes before that is the place where
        the database lay for the table's maker, and so it must be the same in all its rows."""
        paths = list(map(_Path.of, images))
        telling = _folders_that_tell_apart(paths)
        at: dict[Folders, dict[int, list[tuple[_Path, Row]]]] = defaultdict(dict)
        likeness: dict[Folders, int] = defaultdict(int)
        for number, ours in enumerate(paths):
            for theirs, row in self._by_stem.get(stem_of(ours.name), []):
                shared = _shared(ours.folders, theirs.folders)
                place = theirs.folders[shared:]
                if shared >= telling or not place:
                    at[place].setdefault(number, []).append((theirs, row))
                    likeness[place] = max(likeness[place], shared)
        best = _best({place: (likeness[place], not place, len(at[place])) for place in at})
        if best[1:]:
            first, second, *_ = ("/".join(reversed(place)) for place in best)
            raise FactoryError(
                f"{self.origin}: both {first!r} and {second!r} could be the folder of {images[0]}; "
                "name the folders as they are named here"
            )
        place = best[0] if best else ()
        return place, [_by_extension(ours, at[place].get(n, [])) for n, ours in enumerate(paths)]


def _shared(ours: Folders, theirs: Folders) -> int:
    pairs = list(zip(ours, theirs, strict=False))
    return next((n for n, (a, b) in enumerate(pairs) if a != b), len(pairs))


def _folders_that_tell_apart(paths: Sequence[_Path]) -> int:
    """How many are needed. In LIVE, each distortion's folder has an `img1.bmp`."""

    def distinct(count: int | None) -> int:
        return len({(path.folders[:count], stem_of(path.name)) for path in paths})

    count = 0
    while distinct(count) < distinct(None):
        count += 1
    return count


def _best(merits: dict[Folders, tuple[int, bool, int]]) -> list[Folders]:
    most = max(merits.values(), default=None)
    return [place for place, merit in merits.items() if merit == most]


def _by_extension(ours: _Path, candidates: Sequence[tuple[_Path, Row]]) -> list[Row]:
    """Another extension will do only if no row has the image's own."""
    same = [row for theirs, row in candidates if theirs.name == ours.name]
    return same or [row for _, row in candidates]
