"""The contents of a score file, before its images are looked up."""

from typing import NamedTuple


class Rating(NamedTuple):
    image: str  # a path below the database's folder
    reference: str
    distortion: str
    score: float
    split: str = ""  # as the table spells it


class Ratings(NamedTuple):
    rows: list[Rating]
    higher_is_better: bool | None  # None if the file does not say
    image_folders: tuple[str, ...] = ("",)  # the first that holds images is used
    is_direction_a_guess: bool = False  # from a column's name, which the user may overrule
