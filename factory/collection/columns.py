"""Chooses a table's columns of images, by their types, their names and their first values."""

from collections.abc import Callable
from itertools import chain, islice

from factory.basics.errors import UsageError
from factory.collection.cells import (
    CellEncoding,
    ImageColumn,
    candidate_columns,
    cells_of,
    holds_image,
)
from factory.collection.sources import EVERY, ReadOptions
from factory.collection.table_files import TableFile
from factory.images import has_image_suffix

_VALUES_SEEN = 64  # how many values to inspect when a column's type is not enough
_SCORE_TABLE = ["image", "shard", "width", "height", "score", "error"]
_LEAST_BASE64 = 400  # a column with fewer bytes per row is too short to hold images


def image_columns(
    table: TableFile, read_options: ReadOptions, name: object, is_new_image: Callable[[str], bool]
) -> list[ImageColumn]:
    """Returns the columns to read images from, or an empty list if there are none.

    `is_new_image` says whether a path leads to an image that would not be found anyway.
    """
    candidates = candidate_columns(table.schema)
    wanted = None if read_options.column == EVERY else read_options.column
    if named := [each for each in candidates if wanted in (each.name, each.fields[0])]:
        return _holding_images(table, named, lambda _: True) or [_taken_on_trust(named[0])]
    if table.schema.names[: len(_SCORE_TABLE)] == _SCORE_TABLE:
        return []
    found = _holding_images(table, candidates, is_new_image)
    if found and wanted:
        return _refuse(name, f"has no images in {wanted!r}", found)
    if read_options.column == EVERY or read_options.takes_all or len(found) < 2:
        return found
    return _refuse(name, "has several columns of images", found)


def _taken_on_trust(column: ImageColumn) -> ImageColumn:
    return column._replace(form=CellEncoding.PATH) if column.form == CellEncoding.TEXT else column


def _refuse(name: object, problem: str, columns: list[ImageColumn]) -> list[ImageColumn]:
    names = ", ".join(column.name for column in columns)
    raise UsageError(f"{name}: {problem}; choose with --column from {names}, or all with '{EVERY}'")


def _holding_images(
    table: TableFile, candidates: list[ImageColumn], is_new_image: Callable[[str], bool]
) -> list[ImageColumn]:
    """Returns the columns of embedded images or, if there are none, the columns of image paths.

    Paths beside embedded images are ignored, since they often name those same images.
    """
    has_images = any(column.is_surely_images for column in candidates)
    embedded = []
    paths = []
    for column in candidates:
        if column.is_surely_images:
            embedded.append(column)
        elif not has_images or _is_long(table, column):
            values = _first_values(table, column)
            if any(map(holds_image, values)):
                embedded.append(column)
            elif any(map(is_new_image, _image_paths(values))):
                paths.append(column._replace(form=CellEncoding.PATH))
    return embedded or paths


def _is_long(table: TableFile, column: ImageColumn) -> bool:
    """Whether a column is large enough to hold images. Inspecting a short one wastes a request."""
    return table.bytes_a_row(column.fields[0]) >= _LEAST_BASE64


def _image_paths(values: list[bytes | str]) -> list[str]:
    """Returns the image paths, if most values are such. A stray caption may look like one."""
    texts = [value for value in values if isinstance(value, str)]
    paths = [text for text in texts if has_image_suffix(text.partition("?")[0]) or "://" in text]
    return paths if 2 * len(paths) > len(values) else []


def _first_values(table: TableFile, column: ImageColumn) -> list[bytes | str]:
    groups = range(len(table.group_sizes))
    batches = chain.from_iterable(table.batches(n, column.fields[:1], 1 << 16) for n in groups)
    cells = (cell for b in batches for row in b.to_pylist() for cell in cells_of(column, row))
    values = []
    for cell in islice((cell for cell in cells if cell.content), _VALUES_SEEN):
        values.append(cell.content[:4096] if cell.content else b"")
        if holds_image(values[-1]):
            break
    return values
