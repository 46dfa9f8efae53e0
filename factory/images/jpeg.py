"""Reads JPEG of any bit depth. A missing end marker is accepted, but missing pixels are not."""

import re
import struct
from dataclasses import replace
from typing import NamedTuple

import imagecodecs
import numpy as np

from factory.basics.errors import BadImage
from factory.images.raster import Raster, check_size, from_pillow, opened, orientation_of
from factory.images.viewing import reduction

_END = 0xD9
_SCAN = 0xDA
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_BETWEEN_SCANS = {_SCAN, 0xC4, 0xCC, 0xDB, 0xDC, 0xDD, 0xFE, *range(0xE0, 0xF0)}
_PROGRESSIVE = (0xC2, 0xCA)
_LOSSLESS = 0xC3
_SUPPORTED = (0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA)
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_FILLER = b"\x5a\xa5\x3c" * 32
_TRUNCATED = "unreadable JPEG: the file is truncated or damaged"


class JpegHeader(NamedTuple):
    coding: int  # its frame's marker
    bits: int
    width: int
    height: int
    unended_at: int | None  # where its pixels stop, if no end marker follows them
    has_every_scan: bool


def read_jpeg(content: bytes, max_side: int = 0) -> tuple[Raster, int]:
    """Returns the raster, and the factor by which the decoder shrank it towards `max_side`."""
    layout = _layout(content)
    if layout.unended_at is None:
        return _decode(content, layout, max_side)
    if not layout.has_every_scan:
        raise BadImage(_TRUNCATED)
    # The decoder invents missing pixels. So decode twice, with and without filler after the data:
    # the results agree only if nothing is missing.
    data = content[: layout.unended_at]
    end = bytes([0xFF, _END])
    (first, _), (second, _) = (_decode(data + tail + end, layout, 0) for tail in (b"", _FILLER))
    if not np.array_equal(first.samples, second.samples):
        raise BadImage(_TRUNCATED)
    if layout.coding == 0xC0 and content.count(bytes([0xFF, 0xDD])):
        _decode(data + _FILLER, layout, 0)  # fails if it stops just where a restart is due
    return first, 1


def _decode(content: bytes, layout: JpegHeader, max_side: int) -> tuple[Raster, int]:
    size = layout.width, layout.height
    if layout.bits == 8:
        image = opened(content, "JPEG")
        image.decodermaxblock = len(content)  # type: ignore[attr-defined]  # arithmetic decoding cannot pause
        factor = reduction(max(size), max_side) if max_side and layout.coding != _LOSSLESS else 1
        # A factor of 2 is skipped below: halving in the decoder changes the sharpness of the chroma
        # enough to move a score.
        factor = min(factor, 8)
        if factor > 2 and not (layout.width % factor or layout.height % factor):
            image.draft(None, (layout.width // factor, layout.height // factor))
        return from_pillow(image), layout.width // image.width
    # Pillow parses the metadata only of a file that claims eight bits.
    frame = bytes([layout.bits]) + layout.height.to_bytes(2) + layout.width.to_bytes(2)
    image = opened(content.replace(frame, b"\x08" + frame[1:], 1), "JPEG")
    raster = Raster.of(imagecodecs.jpeg8_decode(content), layout.bits)
    profile = image.info.get("icc_profile")
    orientation = orientation_of(image)
    return replace(raster, profile=profile, orientation=orientation), 1


def _layout(content: bytes) -> JpegHeader:
    frame = None
    position = 2
    limit = len(content)
    scans_end = None
    lacking: set[tuple[int, int]] = set()  # components' coefficients that are not yet complete
    while found := _MARKER.search(content, position, limit):
        marker = content[found.start() + 1]
        body = found.end() + 2
        if frame and marker == _END:
            return JpegHeader(*frame, None, True)
        if scans_end is not None and marker not in _BETWEEN_SCANS:
            break
        position = found.end() + int.from_bytes(content[found.end() : body])
        if marker in _FRAMES:
            bits, height, width, count = struct.unpack_from(">BHHB", content, body)
            check_size(width, height)
            if marker not in _SUPPORTED:
                raise BadImage(
                    "unsupported kind of JPEG (hierarchical, or lossless and arithmetic)"
                )
            frame = marker, bits, width, height
            lacking = {
                (c, n) for c in content[body + 6 : body + 6 + 3 * count : 3] for n in range(64)
            }
        elif marker == _SCAN and frame and position <= limit:
            first, last, precision = content[position - 3 : position]
            if frame[0] not in _PROGRESSIVE:
                first = 0
                last = 63
                precision = 0
            if not precision & 15:
                components = content[body + 1 : position - 3 : 2]
                lacking -= {(c, n) for c in components for n in range(first, last + 1)}
            following = _MARKER.search(content, position)
            position = scans_end = following.start() if following else limit
            video = content.find(b"ftyp", body, position) - 4
            if video > 0 and not any(content[video : video + 3]):
                limit = scans_end = video  # a phone's "motion photo"
    if frame is None or scans_end is None:
        raise BadImage(_TRUNCATED)
    data = content[:scans_end]
    if data.endswith(bytes(16)):  # the zero padding of an unfinished download, which would decode
        data = data.rstrip(b"\0")
        data += b"\0" * data.endswith(b"\xff")
    return JpegHeader(*frame, len(data), not lacking)
