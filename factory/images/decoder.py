"""Decodes a file's bytes to what a viewer shows: upright, in sRGB, composited over white."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from pkgutil import resolve_name
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from PIL import Image

from factory.basics.errors import BadImage, OutOfMemory, memory_checked
from factory.images import formats
from factory.images.colour import to_srgb
from factory.images.jpeg import read_jpeg
from factory.images.notes import note_on
from factory.images.pixels import Pixels
from factory.images.raster import Raster, from_pillow, opened, rescaled
from factory.images.viewing import at_viewing_size
from factory.storage import Location, Where

_READERS = {  # imported when they are needed; Pillow reads the other formats
    "PNG": "common_formats:read_png",
    "BMP": "common_formats:read_bmp",
    "JPEG2000": "common_formats:read_jpeg2000",
    "TIFF": "tiff:read_tiff",
    "AVIF": "heif:read_avif",
    "HEIC": "heif:read_heic",
    "JPEGXL": "jpegxl:read_jpegxl",
}
UPRIGHT = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class InMemoryImage:
    """A decoded image that can be passed wherever a file's location is accepted."""

    name: str
    pixels: Pixels
    raster: Raster | None = None  # what the pixels were made from

    def __str__(self) -> str:
        return self.name


class EncodedImage(Protocol):
    """An encoded image, such as a `Location`. Its `str` names it in messages."""

    @property
    def name(self) -> str: ...

    def read(self) -> bytes: ...


class ViewedImage(NamedTuple):
    pixels: Pixels  # at the viewing size
    size: tuple[int, int]  # the full width and height
    note: str | None = None  # a warning, if its score would be unreliable


def load(where: Where | EncodedImage | InMemoryImage) -> Pixels:
    return load_to_view(where, 0, with_note=False).pixels


def load_to_view(
    where: Where | EncodedImage | InMemoryImage, max_side: int, with_note: bool = True
) -> ViewedImage:
    """Loads an image, shrunk to at most `max_side` (0 for no limit). Errors name the file."""
    if isinstance(where, InMemoryImage):
        height, width = where.pixels.shape[:2]
        pixels = at_viewing_size(where.pixels, max_side)
        raster = where.raster if with_note else None
        size = width, height
        note = note_on(b"", "", raster, where.pixels, pixels, size) if raster else None
        return ViewedImage(pixels, size, note)
    file = Location.of(where) if isinstance(where, str | os.PathLike) else where
    try:
        with memory_checked():
            return decode_to_view(file.read(), file.name, max_side, with_note)
    except (BadImage, OutOfMemory) as error:
        raise type(error)(f"{file}: {error}") from None


def with_raster(file: EncodedImage, use: Callable[[Raster], Result]) -> Result:
    """Calls `use` on the file's full-depth raster. Errors are reported as `load` reports them."""
    try:
        with memory_checked():
            content = file.read()
            kind = _kind_of(content, file.name)
            with _explained(kind):
                return use(read(content, kind))
    except (BadImage, OutOfMemory) as error:
        raise type(error)(f"{file}: {error}") from None


def decode(content: bytes, name: str = "") -> Pixels:
    """The content decides the format; `name` only helps to explain a failure."""
    return decode_to_view(content, name, 0, with_note=False).pixels


def decode_to_view(content: bytes, name: str, max_side: int, with_note: bool = True) -> ViewedImage:
    """Decodes an image, and shrinks its longer side to at most `max_side` (0 for no limit)."""
    kind = _kind_of(content, name)
    with _explained(kind):
        raster, factor = (
            read_jpeg(content, max_side) if kind == "JPEG" else (read(content, kind), 1)
        )
        whole = as_viewed(raster)
    pixels = at_viewing_size(whole, max_side)
    size = factor * whole.shape[1], factor * len(whole)
    note = note_on(content, kind, raster, whole, pixels, size) if with_note else None
    return ViewedImage(pixels, size, note)


def read(content: bytes, kind: str) -> Raster:
    if kind == "JPEG":
        return read_jpeg(content)[0]
    if kind in _READERS:
        return resolve_name(f"factory.images.{_READERS[kind]}")(content)
    return from_pillow(opened(content, kind))


def as_viewed(raster: Raster) -> Pixels:
    """Converts a raster to sRGB, composites it over white, and turns it upright."""
    pixels = to_srgb(raster)
    if raster.alpha is not None:
        image = Image.fromarray(pixels)
        alpha = rescaled(raster.alpha, raster.white)
        white = Image.new("RGB", image.size, "white")
        pixels = np.array(Image.composite(image, white, Image.fromarray(alpha)))
    if raster.orientation in UPRIGHT:
        pixels = np.array(Image.fromarray(pixels).transpose(UPRIGHT[raster.orientation]))
    return pixels


def fit_within(image: Pixels, max_side: int, least_side: int = 1) -> Pixels:
    """Shrinks an image to fit `max_side`, but never takes its short side below `least_side`."""
    height, width = image.shape[:2]
    scale = max_side / max(height, width)
    if round(min(height, width) * scale) < least_side:
        scale = least_side / min(height, width)
    if scale >= 1:
        return image
    size = round(width * scale), round(height * scale)
    return np.array(Image.fromarray(image).resize(size, Image.Resampling.LANCZOS))


def _kind_of(content: bytes, name: str) -> str:
    suffix = PurePosixPath(name).suffix
    kind = formats.identify(content[: formats.SIGNATURE_LENGTH])
    if kind == "RAW" or (kind in (None, "TIFF") and formats.RAW_SUFFIXES.fullmatch(suffix)):
        raise BadImage(formats.CAMERA_RAW)
    if kind is None and formats.UNSUPPORTED_SUFFIXES.fullmatch(suffix):
        raise BadImage(f"unsupported format {suffix}: convert it to PNG or TIFF")
    if kind is None:
        raise BadImage("unreadable: " + ("not an image format" if content else "the file is empty"))
    return kind


@contextmanager
def _explained(kind: str) -> Iterator[None]:
    try:
        yield
    except (BadImage, MemoryError):
        raise
    except Exception as error:  # each codec raises its own exception types for a bad file
        raise BadImage(f"unreadable {kind}, truncated or damaged ({str(error).strip()})") from error
