"""Tells image formats apart, and reads the headers that no library reads for us."""

import re
import struct
from pathlib import PurePosixPath
from typing import NamedTuple

SIGNATURE_LENGTH = 32

_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "WEBP": rb"RIFF....WEBP",
    "AVIF": rb"....ftyp(?:....){0,5}avi[fs]",
    "JPEGXL": rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
    "JPEG2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  \r\n\x87\n",
    "PPM": rb"P[1-6]\s+[#\d]",
}
# Photographs that the decoder cannot read. They are reported, where other files are passed over.
UNSUPPORTED_SUFFIXES = re.compile(r"\.(hei[cf]|dng|cr[23]|nef|arw|raf|orf|rw2|exr|psd)", re.I)
_SUFFIXES = re.compile(
    r"\.(jpe?g|jpe|jfif|png|tiff?|bmp|gif|webp|avif|jxl|jp[2fx]|j2[kc]|p[pgbn]m)", re.I
)


class Header(NamedTuple):
    width: int
    height: int
    bits: int


def identify(start: bytes) -> str | None:
    matches = (name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.S))
    return next(matches, None)


def has_image_suffix(name: str) -> bool:
    suffix = PurePosixPath(name).suffix
    return bool(_SUFFIXES.fullmatch(suffix) or UNSUPPORTED_SUFFIXES.fullmatch(suffix))


def jpeg_header(content: bytes) -> Header:
    position = 2
    while True:
        position = content.index(b"\xff", position) + 1
        marker = content[position]
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            bits, height, width = struct.unpack_from(">BHH", content, position + 3)
            return Header(width, height, bits)
        if marker not in (0x00, 0xFF):  # those are padding
            position += 1 + struct.unpack_from(">H", content, position + 1)[0]


def jpeg2000_bits(content: bytes) -> int:
    """The first component's depth, from the size marker."""
    return (content[content.index(b"\xff\x4f\xff\x51") + 42] & 0x7F) + 1


def jp2_profile(content: bytes) -> bytes | None:
    """The ICC profile in a JP2 file's colour box, which Pillow passes over."""
    box = content.find(b"colr\x02", 0, max(content.find(b"jp2c"), 0)) - 4
    return content[box + 11 : box + int.from_bytes(content[box : box + 4])] if box > 0 else None


def jpegxl_header(content: bytes) -> Header:
    """Follows ISO/IEC 18181-1, annex D, as far as the bit depth."""
    bits = _Bits(_jpegxl_codestream(content)[2:])
    width, height = _jpegxl_size(bits)
    if bits.take(1):  # everything has its default
        return Header(width, height, 8)
    if bits.take(1):
        bits.take(3)  # orientation, which the decoder applies
        if bits.take(1):
            _jpegxl_size(bits)  # the size to display at
        if bits.take(1):  # a preview's size
            sides = ((16, 0), (32, 0), (1, 5), (33, 9))
            if not bits.take(1):
                sides = ((1, 6), (65, 8), (321, 10), (1345, 12))
            bits.choose(*sides)
            if not bits.take(3):
                bits.choose(*sides)
        if bits.take(1):  # an animation's rate, loops and time codes
            bits.choose((100, 0), (1000, 0), (1, 10), (1, 30))
            bits.choose((1, 0), (1001, 0), (1, 8), (1, 10))
            bits.choose((0, 0), (0, 3), (0, 16), (0, 32))
            bits.take(1)
    is_float = bits.take(1)
    return Header(width, height, 32 if is_float else bits.choose((8, 0), (10, 0), (12, 0), (1, 6)))


class _Bits:
    def __init__(self, content: bytes) -> None:
        self._rest = int.from_bytes(content, "little")

    def take(self, count: int) -> int:
        self._rest, value = divmod(self._rest, 1 << count)
        return value

    def choose(self, *forms: tuple[int, int]) -> int:
        """Two bits choose among four (offset, bit count) forms of a number."""
        offset, count = forms[self.take(2)]
        return offset + self.take(count)


def _jpegxl_codestream(content: bytes) -> bytes:
    position = 0
    while content[position : position + 2] != b"\xff\x0a":
        length, kind = struct.unpack_from(">I4s", content, position)
        body = position + (16 if length == 1 else 8)
        if length == 1:
            (length,) = struct.unpack_from(">Q", content, position + 8)
        position = {b"jxlc": body, b"jxlp": body + 4}.get(kind, position + max(length, 8))
    return content[position : position + 128]


def _jpegxl_size(bits: _Bits) -> tuple[int, int]:
    small = bits.take(1)

    def side() -> int:
        return 8 * (bits.take(5) + 1) if small else bits.choose((1, 9), (1, 13), (1, 18), (1, 30))

    height, ratio = side(), bits.take(3)
    if not ratio:
        return side(), height
    wide, high = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))[ratio - 1]
    return height * wide // high, height
