"""Finds a rated database's score file, and reads the layouts that are not tables."""

import io
import re

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.basics.text import decode_text
from factory.rated.matching import FileFinder
from factory.rated.ratings import Rating, Ratings
from factory.rated.table_layouts import Columns, find_known_table, read_table
from factory.storage import Location

_CHALLENGE_FILES = "AllImages_release.mat", "AllMOS_release.mat"
_CHALLENGE_PRACTICE = 7  # LIVE Challenge's first images were only for training the raters
_PIPAL_LABELS = "train_label"


def read_ratings(location: Location, columns: Columns) -> tuple[Ratings, Location]:
    """The ratings, and the file that they came from. `location` is that file or its folder."""
    is_folder = location.kind() == "directory"
    if is_folder and location.name.casefold() != _PIPAL_LABELS:
        location = _score_file(location, columns)
    name = location.name.casefold()
    if name == _PIPAL_LABELS:
        return _pipal(location), location
    if name.endswith("_release.mat"):
        return _live_challenge(location.parent), location
    if name.endswith(".mat"):
        return _live(location.parent), location
    if name == "mos_with_names.txt":
        return _tid(location), location
    return read_table(location, columns), location


def _score_file(folder: Location, columns: Columns) -> Location:
    names = [e.name for e in folder.entries() if not e.name.startswith((".", "~$"))]
    natives = (
        "dmos_realigned.mat",
        "mos_with_names.txt",
        "dmos.csv",
        _CHALLENGE_FILES[1],
        _PIPAL_LABELS,
    )
    for native in natives:
        if found := [name for name in names if name.casefold() == native.casefold()]:
            return folder / found[0]
    below = f"Data/{_CHALLENGE_FILES[1]}"
    if challenge := FileFinder().find_all(folder, [below])[below]:
        return challenge
    tables = [name for name in names if re.search(r"\.(csv|tsv|xlsx?)$", name, re.I)]
    tables = tables or [name for name in names if re.search(r"\.(parquet|jsonl)$", name, re.I)]
    if tables[1:]:
        tables = [name for name in tables if find_known_table(folder / name, columns)] or tables
    if not tables:
        raise MissingFile(f"{folder}: holds no score file of a known layout, and no table")
    if tables[1:]:
        raise UsageError(f"{folder}: holds {tables[0]} and {tables[1]}; name the one to use")
    return folder / tables[0]


def _matlab_list(folder: Location, file_name: str, name: str, length: int | None = None) -> list:
    from scipy.io import loadmat

    file = FileFinder().find_all(folder, [file_name])[file_name] or folder / file_name
    content = file.read()
    try:
        values = loadmat(io.BytesIO(content), squeeze_me=True)[name].tolist()
    except Exception:  # SciPy raises several exception types for a bad file
        values = None
    if not isinstance(values, list) or length not in (None, len(values)):
        raise FactoryError(f"{file}: has no {name}" + (f" with {length} entries" if length else ""))
    return values


def _live(folder: Location) -> Ratings:
    blocks = {"jp2k": 227, "jpeg": 233, "wn": 174, "gblur": 174, "fastfading": 174}
    entries = zip(
        [(block, number) for block, size in blocks.items() for number in range(1, size + 1)],
        _matlab_list(folder, "refnames_all.mat", "refnames_all", 982),
        _matlab_list(folder, "dmos_realigned.mat", "dmos_new", 982),
        _matlab_list(folder, "dmos_realigned.mat", "orgs", 982),
        strict=True,
    )
    rows = [
        Rating(f"{block}/img{number}.bmp", f"refimgs/{reference}", block, dmos)
        for (block, number), reference, dmos, is_copy in entries
        if not is_copy
    ]
    return Ratings(rows, higher_is_better=False)


def _live_challenge(folder: Location) -> Ratings:
    names = _matlab_list(folder, _CHALLENGE_FILES[0], "AllImages_release")
    scores = _matlab_list(folder, _CHALLENGE_FILES[1], "AllMOS_release", len(names))
    rows = [Rating(name, "", "", mos) for name, mos in zip(names, scores, strict=True)]
    return Ratings(rows[_CHALLENGE_PRACTICE:], True, ("../Images", "Images", ""))


def _pipal(labels: Location) -> Ratings:
    """Reads PIPAL, which has a score file per reference and images in several folders."""
    beside = [entry.name for entry in labels.parent.entries() if entry.is_folder]
    folder_of = {
        entry.name.casefold().rpartition(".")[0]: folder
        for folder in beside
        if "dis" in folder.casefold()
        for entry in (labels.parent / folder).entries()
    }
    rows = []
    for entry in labels.entries():
        if entry.name.startswith(".") or not entry.name.casefold().endswith(".txt"):
            continue
        pattern = r"\s*(((\w+?)_(\d+)_\d+)\.\w+)\s*,\s*(\d+(?:\.\d*)?)\s*"
        for match in _lines(labels / entry.name, pattern, "an image's name and a score"):
            image, stem, reference, kind, elo = match.groups()
            path = f"{folder_of.get(stem.casefold(), 'Distortion_1')}/{image}"
            rows.append(Rating(path, f"Train_Ref/{reference}.bmp", kind, float(elo)))
    return Ratings(rows, higher_is_better=True)


def _tid(file: Location) -> Ratings:
    rows = []
    pattern = r"\s*(\d+(?:\.\d*)?)\s+((i\d+)_(\d+)_\d+\.\w+)\s*"
    for match in _lines(file, pattern, "a score and an image's name"):
        mos, image, reference, kind = match.groups()
        paths = f"distorted_images/{image}", f"reference_images/{reference.upper()}.BMP"
        rows.append(Rating(*paths, kind, float(mos)))
    return Ratings(rows, higher_is_better=True)


def _lines(file: Location, pattern: str, meaning: str) -> list[re.Match[str]]:
    matches = []
    for number, line in enumerate(decode_text(file.read(), file).split("\n"), 1):
        if match := re.fullmatch(pattern, line, re.I):
            matches.append(match)
        elif line.strip():
            raise FactoryError(f"{file}: line {number} is not {meaning}")
    return matches
