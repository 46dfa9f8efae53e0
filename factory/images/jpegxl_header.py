"""A JPEG XL file's size and depth, which imagecodecs does not tell before it decodes."""

import struct
from typing import NamedTuple


class Header(NamedTuple):
    width: int
    height: int
    bits: int


def read_header(content: bytes) -> Header:
    """Follows ISO/IEC 18181-1, annex D, as far as the bit depth."""
    bits = _Bits(_codestream(content)[2:])
    width, height = _size(bits)
    if bits.take(1):  # everything has its default
        return Header(width, height, 8)
    if bits.take(1):
        bits.take(3)  # orientation, which the decoder applies
        if bits.take(1):
            _size(bits)  # the size to display at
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


def _codestream(content: bytes) -> bytes:
    position = 0
    while content[position : position + 2] != b"\xff\x0a":
        length, kind = struct.unpack_from(">I4s", content, position)
        body = position + (16 if length == 1 else 8)
        if length == 1:
            (length,) = struct.unpack_from(">Q", content, position + 8)
        position = {b"jxlc": body, b"jxlp": body + 4}.get(kind, position + max(length, 8))
    return content[position : position + 128]


def _size(bits: _Bits) -> tuple[int, int]:
    small = bits.take(1)

    def side() -> int:
        return 8 * (bits.take(5) + 1) if small else bits.choose((1, 9), (1, 13), (1, 18), (1, 30))

    height = side()
    ratio = bits.take(3)
    if not ratio:
        return side(), height
    wide, high = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))[ratio - 1]
    return height * wide // high, height
