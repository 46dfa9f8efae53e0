"""The score files of rated databases. Each layout knows which way its scores point."""

import io
import re
from collections.abc import Callable
from typing import NamedTuple

from factory.errors import FactoryError, MissingFile, UsageError
from factory.evaluation.matching import FileFinder
from factory.evaluation.spreadsheets import Table, find_table
from factory.storage import Location
from factory.text import decode_text


class Rating(NamedTuple):
    image: str  # a path below the database's folder
    reference: str
    distortion: str
    score: float


class Ratings(NamedTuple):
    rows: list[Rating]
    higher_is_better: bool | None  # None if the file does not say
    image_folders: tuple[str, ...] = ("",)  # the first that holds images is used


def read_ratings(location: Location) -> tuple[Ratings, Location]:
    """The ratings, and the file that they came from. `location` is that file or its folder."""
    file = _score_file(location) if location.kind() == "directory" else location
    if file.name.casefold().endswith(".mat"):
        return _live(file.parent), file
    if file.name.casefold() == "mos_with_names.txt":
        return _tid(file), file
    if ratings := _from_table(file):
        return ratings, file
    raise FactoryError(f"{file}: no header with the columns `image`, and `mos` or `dmos`")


def _score_file(folder: Location) -> Location:
    names = [
        e.name for e in folder.entries() if not e.is_folder and not e.name.startswith((".", "~$"))
    ]
    for native in ("dmos_realigned.mat", "mos_with_names.txt", "dmos.csv"):
        if found := [name for name in names if name.casefold() == native]:
            return folder / found[0]
    tables = [name for name in names if re.search(r"\.(csv|tsv|xlsx?)$", name, re.I)]
    if tables[1:]:
        tables = [name for name in tables if _find_known_table(folder / name)]
    if not tables:
        raise MissingFile(f"{folder}: holds no score file of a known layout, and no table")
    if tables[1:]:
        raise UsageError(f"{folder}: holds {tables[0]} and {tables[1]}; name the one to use")
    return folder / tables[0]


def _live(folder: Location) -> Ratings:
    from scipy.io import loadmat

    def variable(file_name: str, name: str) -> list:
        file = FileFinder().find_all(folder, [file_name])[file_name] or folder / file_name
        content = file.read()
        try:
            values = loadmat(io.BytesIO(content), squeeze_me=True)[name].tolist()
        except Exception:  # SciPy has no one error for a bad file
            values = None
        if not isinstance(values, list) or len(values) != 982:
            raise FactoryError(f"{file}: has no {name} with the 982 entries of LIVE Release 2")
        return values

    blocks = {"jp2k": 227, "jpeg": 233, "wn": 174, "gblur": 174, "fastfading": 174}
    entries = zip(
        [(block, number) for block, size in blocks.items() for number in range(1, size + 1)],
        variable("refnames_all.mat", "refnames_all"),
        variable("dmos_realigned.mat", "dmos_new"),
        variable("dmos_realigned.mat", "orgs"),
        strict=True,
    )
    rows = [
        Rating(f"{block}/img{number}.bmp", f"refimgs/{reference}", block, dmos)
        for (block, number), reference, dmos, is_copy in entries
        if not is_copy
    ]
    return Ratings(rows, higher_is_better=False)


def _tid(file: Location) -> Ratings:
    rows = []
    for number, line in enumerate(decode_text(file.read(), file).split("\n"), 1):
        if match := re.fullmatch(r"\s*(\d+(?:\.\d*)?)\s+((i\d+)_(\d+)_\d+\.\w+)\s*", line, re.I):
            mos, image, reference, kind = match.groups()
            paths = f"distorted_images/{image}", f"reference_images/{reference.upper()}.BMP"
            rows.append(Rating(*paths, kind, float(mos)))
        elif line.strip():
            raise FactoryError(f"{file}: line {number} is not a score and an image's name")
    return Ratings(rows, higher_is_better=True)


def _csiq(table: Table) -> Ratings:
    rows = []
    columns = (table.texts(name) for name in ("image", "dst_type", "dst_lev"))
    for image, kind, level, dmos in zip(*columns, table.numbers("dmos"), strict=True):
        kind = kind.casefold().replace(" ", "")
        kind = "awgn" if kind == "noise" else kind
        path = f"dst_imgs/{kind}/{image}.{kind}.{level}.png"
        rows.append(Rating(path, f"src_imgs/{image}.png", kind, dmos))
    return Ratings(rows, higher_is_better=False)


def _kadid(table: Table) -> Ratings:
    rows = [
        row._replace(distortion="".join(row.image.split("_")[1:2]))
        for row in _rows(table, "dist_img", "ref_img", "", "dmos")
    ]
    return Ratings(rows, True, ("images", ""))  # higher is better, despite the column's name


def _koniq(table: Table) -> Ratings:
    folders = ("1024x768", "512x384", "images", "")
    return Ratings(_rows(table, "image_name", "", "", "mos"), True, folders)


def _repackaged(table: Table) -> Ratings:
    return Ratings(_rows(table, "dis_img_path", "ref_img_path", "dis_type", "score"), None)


def _plain(table: Table) -> Ratings:
    if {"mos", "dmos"} <= set(table.columns):
        raise FactoryError(f"{table.origin}: has both `mos` and `dmos`; keep one")
    score = next(name for name in ("mos", "dmos", "score") if name in table.columns)
    rows = _rows(table, "image", "reference", "distortion", score)
    return Ratings(rows, {"mos": True, "dmos": False}.get(score))


def _rows(table: Table, image: str, reference: str, distortion: str, score: str) -> list[Rating]:
    def optional(column: str) -> list[str]:
        return [row[column] if column in table.columns else "" for _, row in table.rows]

    columns = table.texts(image), optional(reference), optional(distortion), table.numbers(score)
    return list(map(Rating, *columns))


_BY_HEADER: list[tuple[set[str], Callable[[Table], Ratings]]] = [
    ({"image", "dst_type", "dst_lev", "dmos"}, _csiq),
    ({"dist_img", "ref_img", "dmos"}, _kadid),
    ({"image_name", "mos"}, _koniq),
    ({"dis_img_path", "score"}, _repackaged),
    ({"image", "mos"}, _plain),
    ({"image", "dmos"}, _plain),
    ({"image", "score"}, _plain),
]


def _find_known_table(file: Location) -> Table | None:
    return find_table(
        file, lambda header: any(need <= header for need, _ in _BY_HEADER), "all_by_image"
    )


def _from_table(file: Location) -> Ratings | None:
    if table := _find_known_table(file):
        return next(read for need, read in _BY_HEADER if need <= set(table.columns))(table)
    return None
