"""Finds the images in a Parquet or Arrow table: their columns, and where they are in a cell."""

import base64
import binascii
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import Any, NamedTuple

import pyarrow as pa

from factory.basics.errors import BadImage
from factory.images import formats

_DATA_URL = re.compile(rb"data:[\w/+.;=-]{0,80};base64,")
_IMAGE_WORDS = r"(image|img|photo|picture|jpe?g|png|webp|avif)s?"
_OTHER_MEDIA = ("Audio", "Video", "Pdf", "Nifti")  # which Hugging Face stores as it does images


class CellEncoding(Enum):
    """How a table's column stores an image."""

    STRUCT = auto()  # Hugging Face's, with `bytes` and `path`
    BYTES = auto()
    TEXT = auto()  # assumed to be base64, unless its values turn out to be paths
    PATH = auto()


class ImageColumn(NamedTuple):
    fields: tuple[str, ...]  # the table's column, and then the fields of any structs within it
    form: CellEncoding
    is_in_list: bool = False

    @property
    def name(self) -> str:
        return ".".join(self.fields)

    @property
    def is_surely_images(self) -> bool:
        is_named_so = re.fullmatch(rf"{_IMAGE_WORDS}(_?(bytes|data))?", self.fields[-1], re.I)
        return self.form == CellEncoding.STRUCT or (
            self.form == CellEncoding.BYTES and bool(is_named_so)
        )

    @property
    def holds_paths(self) -> bool:
        return self.form == CellEncoding.PATH


class Cell(NamedTuple):
    """One image in a table's row, given by its content or by its path."""

    address: str  # within its row, such as `images[1]`
    content: bytes | str | None
    path: str | None


def candidate_columns(schema: pa.Schema) -> list[ImageColumn]:
    """Returns the columns whose types could hold images."""
    features = _features(schema)
    return [
        column
        for field in schema
        if not _is_other_media(features.get(field.name))
        for column in _leaves(field.type, (field.name,), is_in_list=False)
    ]


def cells_of(column: ImageColumn, row: dict[str, Any]) -> Iterator[Cell]:
    """Yields the images that a row has in `column`, looking inside lists, maps and structs."""

    def below(value: Any, fields: tuple[str, ...], address: str) -> Iterator[Cell]:
        if isinstance(value, list):
            for number, item in enumerate(value):
                is_map_entry = isinstance(item, tuple)
                yield from below(item[1] if is_map_entry else item, fields, f"{address}[{number}]")
        elif value is None:
            return
        elif fields:
            yield from below(value[fields[0]], fields[1:], f"{address}.{fields[0]}")
        elif column.form == CellEncoding.STRUCT:
            if value["bytes"] is not None or value.get("path"):
                yield Cell(address, value["bytes"], value.get("path"))
        elif column.form == CellEncoding.PATH:
            yield Cell(address, None, value)
        else:
            yield Cell(address, value, None)

    return below(row[column.fields[0]], column.fields[1:], column.fields[0])


def holds_image(content: bytes | str) -> bool:
    start = _as_bytes(content[:400])
    return bool(formats.identify(start) or formats.identify(_from_base64(start, is_whole=False)))


def image_bytes(content: bytes | str) -> bytes:
    """Returns a cell's image file, decoding it from base64 if necessary."""
    formats.check_file_size(len(content))
    content = _as_bytes(content)
    if formats.identify(content[: formats.SIGNATURE_LENGTH]) or not holds_image(content):
        return content
    if decoded := _from_base64(content, is_whole=True):
        return decoded
    raise BadImage("unreadable: its base64 is damaged")


def _as_bytes(content: bytes | str) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _from_base64(text: bytes, is_whole: bool) -> bytes:
    """Decodes plain base64, URL-safe base64 or a data URL. Returns no bytes for anything else."""
    prefix = _DATA_URL.match(text)
    text = b"".join(text[prefix.end() if prefix else 0 :].split()).rstrip(b"=")
    text = text + b"=" * (-len(text) % 4) if is_whole else text[: len(text) // 4 * 4]
    with suppress(binascii.Error):
        return base64.b64decode(text.translate(bytes.maketrans(b"-_", b"+/")), validate=True)
    return b""


def _leaves(kind: pa.DataType, fields: tuple[str, ...], is_in_list: bool) -> Iterator[ImageColumn]:
    if isinstance(kind, pa.BaseExtensionType):  # such as a UUID or a tensor
        return
    if pa.types.is_dictionary(kind):
        yield from _leaves(kind.value_type, fields, is_in_list)
    elif pa.types.is_map(kind):
        yield from _leaves(kind.item_type, fields, True)
    elif hasattr(kind, "value_type"):  # each kind of list
        yield from _leaves(kind.value_type, fields, True)
    elif _is_image_struct(kind):
        yield ImageColumn(fields, CellEncoding.STRUCT, is_in_list)
    elif pa.types.is_struct(kind):
        for field in kind:
            yield from _leaves(field.type, (*fields, field.name), is_in_list)
    elif _is_binary(kind) or pa.types.is_fixed_size_binary(kind):
        yield ImageColumn(fields, CellEncoding.BYTES, is_in_list)
    elif kind in (pa.string(), pa.large_string(), pa.string_view()):
        yield ImageColumn(fields, CellEncoding.TEXT, is_in_list)


def _is_image_struct(kind: pa.DataType) -> bool:
    if not (pa.types.is_struct(kind) and "bytes" in kind.names):
        return False
    inner = kind.field("bytes").type
    inner = inner.value_type if pa.types.is_dictionary(inner) else inner
    return _is_binary(inner) or (pa.types.is_null(inner) and "path" in kind.names)


def _is_binary(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view())


def _features(schema: pa.Schema) -> dict[str, Any]:
    """Returns the column descriptions that Hugging Face's `datasets` stores in the schema."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        return dict(json.loads((schema.metadata or {})[b"huggingface"])["info"]["features"])
    return {}


def _is_other_media(feature: object) -> bool:
    kinds = set(re.findall(r'"_type": "(\w+)"', json.dumps(feature)))
    return "Image" not in kinds and bool(kinds.intersection(_OTHER_MEDIA))
