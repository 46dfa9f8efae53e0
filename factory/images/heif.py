"""HEIC and AVIF, which share a container."""

import struct
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np

from factory.basics.errors import BadImage
from factory.images import profiles
from factory.images.raster import Raster, check_size, from_pillow, opened, orientation_of

HeifBox = tuple[bytes, bytes]  # its kind and its body


def read_heic(content: bytes) -> Raster:
    """Reads a HEIC file. libheif crops and rotates it, so the EXIF orientation is ignored."""
    import pillow_heif

    try:
        file = pillow_heif.open_heif(content, convert_hdr_to_8bit=False, hdr_to_16bit=True)
        check_size(*file.size)
        samples = np.array(file)
    except (RuntimeError, ValueError, SyntaxError) as error:
        if "Unsupported" in str(error) or "No decoding plugin" in str(error):
            raise BadImage(f"unsupported kind of HEIF ({str(error).strip()})") from None
        raise
    raster = Raster.of(samples, 8 * samples.itemsize)
    codes = file.info.get("nclx_profile") or {}
    primaries = codes.get("color_primaries", 1)
    transfer = codes.get("transfer_characteristics", 13)
    coded = profiles.from_code_points(primaries, transfer, raster.space)
    return replace(raster, profile=file.info.get("icc_profile") or coded)


def read_avif(content: bytes) -> Raster:
    image = opened(content, "AVIF")
    properties = _properties(content)
    depths = (body[5] for kind, body in properties if kind == b"pixi")
    bits = next(depths, 8)
    if bits > 8:  # Pillow keeps only eight
        raster = Raster.of(imagecodecs.avif_decode(content, index=0, numthreads=1), bits)
    else:
        raster = from_pillow(image)
    coded = None
    for kind, body in properties:
        if kind == b"colr" and body.startswith(b"nclx"):
            primaries, transfer = struct.unpack_from(">HH", body, 4)
            coded = profiles.from_code_points(primaries, transfer, raster.space)
        elif kind == b"clap":
            raster = _cropped(raster, body)
    profile = image.info.get("icc_profile") or coded
    return replace(raster, profile=profile, orientation=orientation_of(image))


def _cropped(raster: Raster, aperture: bytes) -> Raster:
    """Applies a `clap` (clean aperture) box. Like viewers, it ignores one that does not fit.

    The box holds the crop's size and the offset of its centre, each as a fraction.
    """
    numbers = struct.unpack_from(">4IiIiI", aperture)
    if not all(numbers[1::2]):
        return raster
    width, height, across, down = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    window = []
    for whole, side, offset in zip(
        raster.samples.shape, (height, width), (down, across), strict=False
    ):
        start = round((whole - side) / 2 + offset)
        length = round(side)
        if not (length and 0 <= start <= whole - length):
            return raster
        window.append(slice(start, start + length))
    alpha = None if raster.alpha is None else raster.alpha[*window]
    return replace(raster, samples=raster.samples[*window], alpha=alpha)


def _properties(content: bytes) -> list[HeifBox]:
    """Returns the property boxes of the primary image, not those of a thumbnail or a gain map."""
    meta = dict(_boxes(next((body for kind, body in _boxes(content) if kind == b"meta"), b"")[4:]))
    item_properties = dict(_boxes(meta.get(b"iprp", b"")))
    links = item_properties.get(b"ipma")
    if not links or b"pitm" not in meta:
        return []
    every = list(_boxes(item_properties[b"ipco"]))
    primary = int.from_bytes(meta[b"pitm"][4:])
    id_size = 4 if links[0] else 2
    index_size = 1 + (links[3] & 1)
    position = 8
    while position < len(links):
        item = int.from_bytes(links[position : position + id_size])
        first = position + id_size + 1
        position = first + index_size * links[first - 1]
        if item == primary:
            places = range(first, position, index_size)
            indexes = (int.from_bytes(links[n : n + index_size]) for n in places)
            numbers = (index % (1 << 8 * index_size - 1) for index in indexes)  # drops the flag bit
            return [every[number - 1] for number in numbers if number]
    return []


def _boxes(content: bytes) -> Iterator[HeifBox]:
    position = 0
    while position + 8 <= len(content):
        size, kind = struct.unpack_from(">I4s", content, position)
        header = 16 if size == 1 else 8
        size = int.from_bytes(content[position + 8 : position + 16]) if size == 1 else size
        end = position + max(size, header) if size else len(content)
        yield kind, content[position + header : end]
        position = end
