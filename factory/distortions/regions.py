"""A window of a stored image, for less than the whole would cost. The pixels are the same."""

import ctypes
import io
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from ctypes import CFUNCTYPE, POINTER, byref, c_int, c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from factory.basics.errors import BadImage
from factory.distortions.encodings import JP2, PNG, decode_stored, encoding_of
from factory.images.pixels import Pixels, Window

_PLAIN_RGB, _FROM_THE_LEFT = bytes([8, 2, 0, 0, 0]), 1  # a PNG's header, and a row's filter
_JP2_FILE = 2


def decode_window(content: bytes, window: Window) -> Pixels:
    shortcut = {PNG.suffix: _of_png, JP2.suffix: _of_jp2}.get(encoding_of(content).suffix)
    pixels = shortcut(content, window) if shortcut else None
    return decode_stored(content)[window] if pixels is None else pixels


def _of_png(content: bytes, window: Window) -> Pixels | None:
    """OpenCV predicts each pixel from the one on its left, so the rows are independent."""
    if content[24:29] != _PLAIN_RGB:
        return None
    (width, height), (rows, columns) = struct.unpack_from(">II", content, 16), window
    try:  # which also checks the stream's sum
        plain = imagecodecs.deflate_decode(b"".join(_data(content)), out=height * (3 * width + 1))
        lines = np.frombuffer(plain, np.uint8).reshape(height, 3 * width + 1)[rows]
    except (RuntimeError, ValueError) as error:
        raise BadImage(str(error)) from error
    if (lines[:, 0] != _FROM_THE_LEFT).any():
        return None
    steps = lines[:, 1 : 1 + 3 * columns.stop].reshape(len(lines), -1, 3)
    return imagecodecs.delta_decode(np.ascontiguousarray(steps), axis=1)[:, columns]


def _data(png: bytes) -> Iterator[memoryview]:
    position = 8
    while position < len(png):
        end = position + 8 + int.from_bytes(png[position : position + 4])
        if png[position + 4 : position + 8] == b"IDAT":
            yield memoryview(png)[position + 8 : end]
        position = end + 4


class _Component(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("dx", "dy", "width", "height", "x0", "y0", "precision")),
        *((name, c_uint32) for name in ("bpp", "is_signed", "resolutions", "factor")),
        ("data", POINTER(c_int)),
        ("alpha", ctypes.c_uint16),
    )


class _Image(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("x0", "y0", "x1", "y1", "count", "colour_space")),
        ("components", POINTER(_Component)),
    )


def _of_jp2(content: bytes, window: Window) -> Pixels | None:
    """Anything unexpected is left to the whole decoder, which also names the damage."""
    if (library := _openjpeg()) is None:
        return None
    (rows, columns), file, image = window, io.BytesIO(content), POINTER(_Image)()

    @CFUNCTYPE(c_size_t, c_void_p, c_size_t, c_void_p)
    def read(buffer: int, size: int, _: int) -> int:
        return file.readinto((ctypes.c_char * size).from_address(buffer)) or c_size_t(-1).value

    seek = CFUNCTYPE(c_int, c_int64, c_void_p)(lambda offset, _: file.seek(offset) >= 0)
    with ExitStack() as stack:
        stream = c_void_p(library.opj_stream_create(c_size_t(len(content)), 1))
        stack.callback(library.opj_stream_destroy, stream)
        codec = c_void_p(library.opj_create_decompress(_JP2_FILE))
        stack.callback(library.opj_destroy_codec, codec)
        stack.callback(library.opj_image_destroy, image)
        library.opj_stream_set_read_function(stream, read)
        library.opj_stream_set_seek_function(stream, seek)
        library.opj_stream_set_user_data_length(stream, c_uint64(len(content)))
        library.opj_set_default_decoder_parameters(options := ctypes.create_string_buffer(1 << 15))
        area = map(int, (columns.start, rows.start, columns.stop, rows.stop))
        if not (
            library.opj_setup_decoder(codec, options)
            and library.opj_read_header(stream, codec, byref(image))
            and library.opj_set_decode_area(codec, image, *area)
            and library.opj_decode(codec, stream, image)
        ):
            return None
        planes = image.contents.components[: image.contents.count]
        if [(p.dx, p.dy, p.precision, p.is_signed) for p in planes] != [(1, 1, 8, 0)] * 3:
            return None
        arrays = [
            np.ctypeslib.as_array(plane.data, (plane.height, plane.width)) for plane in planes
        ]
        return np.stack(arrays, -1, dtype=np.uint8, casting="unsafe")


@cache
def _openjpeg() -> Any:
    """Pillow's own copy, since other builds round differently. Pillow itself decodes no window."""
    try:
        library = ctypes.CDLL(Image.core.__file__)
        library.opj_stream_create.restype = library.opj_create_decompress.restype = c_void_p
    except (OSError, AttributeError):  # it is linked statically
        return None
    return library
