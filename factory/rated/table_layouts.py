"""Reads score tables, whose columns are recognised by their headings or named by the user."""

import unicodedata
from collections.abc import Callable, Mapping

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.rated.ratings import Rating, Ratings
from factory.rated.spreadsheets import Table, column_name, find_table, likely_header
from factory.storage import Location

# For each role, the headings that are known to mean it; the first that a table has is read.
_HEADINGS = {
    "image": (
        "image",
        "image_name",
        "img_name",
        "dist_name",
        "distorted_img",
        "dis_img_path",
        "file_name",
    ),
    "score": ("mos", "dmos", "mcos", "score"),
    "reference": ("reference", "ref_name", "reference_img", "ref_img_path"),
    "distortion": ("distortion", "dis_type", "encoder"),
}
_HIGHER_IS_BETTER = {"mos": True, "mcos": True, "dmos": False}
_KONIQ_FOLDERS = ("1024x768", "512x384", "images")

Columns = Mapping[str, str]  # role → the heading that the user gives it


def read_table(file: Location, columns: Columns) -> Ratings:
    if table := find_known_table(file, columns):
        layout = None if columns else _special_layout(set(table.columns))
        return layout(table) if layout else _general(table, columns)
    if not file.entry().size:  # some S3 servers show an emptied folder so
        raise MissingFile(f"{file}: is empty")
    found = ", ".join(map(repr, likely_header(file)[:30])) or "none"
    wanted = ", ".join(map(repr, columns.values())) + " and " if columns else ""
    raise FactoryError(
        f"{file}: no header with {wanted}the columns `image`, and `mos` or `dmos`; its columns "
        f"are {found}. Name them with --column image=NAME --column score=NAME"
    )


def find_known_table(file: Location, columns: Columns) -> Table | None:
    """Returns the file's table if it has a header that can be understood, or else None."""

    def is_header(header: set[str]) -> bool:
        known = {"image", "score", *columns} <= _roles(header, columns).keys()
        return known or bool(not columns and _special_layout(header))

    return find_table(file, is_header, "all_by_image")


def _roles(header: set[str], columns: Columns) -> dict[str, str]:
    headings = _HEADINGS | {role: (column_name(name),) for role, name in columns.items()}
    return {role: name for role in headings for name in reversed(headings[role]) if name in header}


def _general(table: Table, columns: Columns) -> Ratings:
    if "score" not in columns and {"mos", "dmos"} <= set(table.columns):
        raise UsageError(f"{table.origin}: has both `mos` and `dmos`; choose with --column score=")
    roles = _roles(set(table.columns), columns)
    folders = _KONIQ_FOLDERS if roles["image"] == "image_name" else ()
    more = ("images",) if not folders else ()
    rows = _rows(table, **roles)
    return Ratings(rows, _HIGHER_IS_BETTER.get(roles["score"]), (*folders, "", *more), True)


def _special_layout(header: set[str]) -> Callable[[Table], Ratings] | None:
    if {"image", "dst_type", "dst_lev", "dmos"} <= header:
        return _csiq
    return _kadid if {"dist_img", "ref_img", "dmos"} <= header else None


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
        for row in _rows(table, "dist_img", "dmos", "ref_img")
    ]
    return Ratings(rows, True, ("images", ""))  # higher is better, despite the column's name


def _rows(
    table: Table, image: str, score: str, reference: str = "", distortion: str = ""
) -> list[Rating]:
    def optional(column: str) -> list[str]:
        return table.texts(column, may_be_empty=True) if column else [""] * len(table.rows)

    # Where a distortion's name is spelt in several ways, use the first spelling throughout.
    kinds = optional(distortion)
    spellings = {gist(kind): kind for kind in reversed(kinds)}
    kinds = [spellings[gist(kind)] for kind in kinds]
    splits = optional("split" if table.columns.count("split") == 1 else "")
    columns = table.texts(image), optional(reference), kinds, table.numbers(score), splits
    return list(map(Rating, *columns))


def gist(label: str) -> str:
    """What the spellings of one distortion's name have in common."""
    return column_name(unicodedata.normalize("NFKC", label).rstrip("."))
