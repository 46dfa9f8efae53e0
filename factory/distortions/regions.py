"""Decodes a window of a stored image. Only for a PNG is that much faster than decoding it all."""

import struct
from collections.abc import Iterator

import imagecodecs
import numpy as np

from factory.basics.errors import BadImage
from factory.distortions.encodings import PNG, decode_stored, encoding_of
from factory.images.pixels import Pixels, Window

_PLAIN_RGB = bytes([8, 2, 0, 0, 0])  # PNG header fields: 8-bit RGB, not interlaced
_FROM_THE_LEFT = 1  # PNG's Sub filter


def decode_window(content: bytes, window: Window) -> Pixels:
    pixels = _of_png(content, window) if encoding_of(content) is PNG else None
    return decode_stored(content)[window] if pixels is None else pixels


def _of_png(content: bytes, window: Window) -> Pixels | None:
    """Decodes only the window, or returns None if the PNG's format does not allow that.

    OpenCV predicts each pixel from the one on its left, so the rows of its PNGs are independent.
    """
    if content[24:29] != _PLAIN_RGB:
        return None
    (width, height) = struct.unpack_from(">II", content, 16)
    (rows, columns) = window
    try:  # inflating also verifies the stream's checksum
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
