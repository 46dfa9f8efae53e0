"""JPEG 2000 at many compression ratios, for the price of one encode.

A codestream in layer-first order holds its lower rates as prefixes. So the image is encoded
once, with a quality layer for each ratio, and cut after each layer.
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import accumulate

from factory.distortions import encodings
from factory.distortions.base import Distortion, geometric
from factory.images.pixels import Pixels

_CODING_STYLE = 0xFF52
_PACKET_LENGTHS = 0xFF58
_TILE = 0xFF90
_DATA = 0xFF93
_END = 0xFFD9
_LAYER_OVERHEAD = 18  # bytes: a packet header for each of three channels at six resolutions


def _sweep(image: Pixels, ratios: Sequence[float]) -> dict[float, bytes]:
    layers = sorted(set(ratios), reverse=True)
    # Adding the lower layers' overhead makes each cut look nearly the same as a separate encode.
    sizes = [image.size / ratio + below * _LAYER_OVERHEAD for below, ratio in enumerate(layers)]
    file = encodings.pillow_encode(
        image,
        "JPEG2000",
        quality_layers=[image.size / size for size in sizes],
        irreversible=True,
        mct=1,
        progression="LRCP",
        plt=True,
        comment=b"iqa",  # the default is long enough to cost quality at the lowest rates
    )
    return dict(zip(layers, _cuts(file, len(layers)), strict=True))


def _cuts(file: bytes, layers: int) -> Iterator[bytes]:
    """Whole JP2 files that hold the first 1, 2 … layers of a single-tile file."""
    box = file.index(b"jp2c\xff\x4f") - 4
    position = box + 10
    starts = {}
    packet_lengths = b""
    while (marker := int.from_bytes(file[position : position + 2])) != _DATA:
        end = position + 2 + int.from_bytes(file[position + 2 : position + 4])
        starts[marker] = position
        if marker == _PACKET_LENGTHS:
            packet_lengths += file[position + 5 : end]
        position = end
    ends = list(accumulate(_variable_length_numbers(packet_lengths)))
    packets_a_layer = len(ends) // layers
    tile = starts[_TILE]
    for kept in range(1, layers + 1):
        data = file[position : position + 2 + ends[kept * packets_a_layer - 1]]
        cut = bytearray(file[: tile + 12] + data + _END.to_bytes(2))
        struct.pack_into(">I", cut, box, len(cut) - box)
        struct.pack_into(">H", cut, starts[_CODING_STYLE] + 6, kept)
        struct.pack_into(">I", cut, tile + 6, 12 + len(data))
        yield bytes(cut)


def _variable_length_numbers(content: bytes) -> Iterator[int]:
    number = 0
    for byte in content:
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            yield number
            number = 0


def _single(image: Pixels, ratio: float, seed: int) -> bytes:
    return _sweep(image, [ratio])[ratio]


JP2K = Distortion(
    "jp2k", geometric(2, 10_000, 2_000), _single, encodings.JP2, ("openjpeg",), _sweep
)
