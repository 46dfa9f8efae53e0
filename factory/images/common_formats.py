"""Reads PNG, BMP and JPEG 2000, including the cases that Pillow clips, refuses or ignores."""

import struct
from dataclasses import replace

import imagecodecs
import numpy as np

from factory.basics.errors import BadImage
from factory.images import profiles
from factory.images.raster import Raster, check_size, from_pillow, opened, orientation_of

# A BMP's kinds of compression.
_BIT_FIELDS = (3, 6)
_EMBEDDED = (4, 5)


def read_png(content: bytes) -> Raster:
    try:
        image = opened(content, "PNG")
    except ValueError:  # an editor's XMP may be more text than Pillow allows
        image = opened(_without_texts(content), "PNG")
    samples = imagecodecs.png_decode(content)
    if b"eXIf" in content:  # it may follow the pixels, where Pillow finds it only by loading
        image.load()
    raster = replace(Raster.of(samples, 8 * samples.itemsize), orientation=orientation_of(image))
    # The colour chunks are tried in the PNG standard's order of precedence.
    codes = _png_chunk(content, b"cICP")
    if len(codes) == 4:
        raster = raster if codes[3] else _full_range(raster)
        return replace(raster, profile=profiles.from_code_points(codes[0], codes[1], raster.space))
    if image.info.get("icc_profile") or "srgb" in image.info:
        return replace(raster, profile=image.info.get("icc_profile"))
    encoding = image.info.get("gamma") or 0.45455  # which programs write when they mean sRGB
    gamma = None if abs(encoding - 0.45455) < 0.006 else 1 / encoding
    points = image.info.get("chromaticity", ())
    points = points if len(points) == len(profiles.SRGB) else profiles.SRGB
    return replace(raster, profile=profiles.build_icc_profile(points, gamma, raster.space))


def _without_texts(content: bytes) -> bytes:
    """Removes the iTXt and zTXt chunks that come before the pixel data."""
    kept = [content[:8]]
    position = 8
    while (kind := content[position + 4 : position + 8]) not in (b"IDAT", b""):
        end = position + 12 + int.from_bytes(content[position : position + 4])
        if kind not in (b"iTXt", b"zTXt"):
            kept.append(content[position:end])
        position = end
    return b"".join([*kept, content[position:]])


def _png_chunk(content: bytes, wanted: bytes) -> bytes:
    """Returns the body of a chunk that comes before the pixel data, or no bytes if it is absent."""
    position = 8
    while (kind := content[position + 4 : position + 8]) not in (b"IDAT", b""):
        end = position + 8 + int.from_bytes(content[position : position + 4])
        if kind == wanted:
            return content[position + 8 : end]
        position = end + 4
    return b""


def _full_range(raster: Raster) -> Raster:
    unit = (raster.white + 1) / 256
    stretched = (raster.samples.astype(np.float32) - 16 * unit) * (raster.white / (219 * unit))
    return replace(raster, samples=stretched)


def read_bmp(content: bytes) -> Raster:
    header = int.from_bytes(content[14:18], "little")
    compression = int.from_bytes(content[30:34], "little") if header >= 40 else 0
    try:
        raster = from_pillow(opened(content, "BMP"))
    except OSError as error:
        if "Unsupported" not in str(error):
            raise
        if compression in _BIT_FIELDS:
            raster = _masked_bmp(content, has_alpha=header >= 56 or compression == 6)
        elif compression in _EMBEDDED:
            raster = Raster.of(imagecodecs.bmp_decode(content), 8)
        else:
            raise BadImage(f"unsupported kind of BMP ({error}); convert it to PNG") from None
    if header >= 124 and content[70:74] == b"DEBM":
        start, size = struct.unpack_from("<II", content, 126)
        return replace(raster, profile=content[14 + start : 14 + start + size])
    if header >= 108 and content[70:74] == bytes(4):
        return replace(raster, profile=_calibration(content, raster.space))
    return raster


def _masked_bmp(content: bytes, has_alpha: bool) -> Raster:
    start, _, width, height, _, depth = struct.unpack_from("<IIiiHH", content, 10)
    check_size(width, abs(height))
    if depth not in (16, 32):
        raise BadImage(f"unsupported kind of BMP (masks at {depth} bits); convert it to PNG")
    stride = (width * depth + 31) // 32 * 32 // depth
    words = np.frombuffer(content, f"<u{depth // 8}", stride * abs(height), start)
    words = words.reshape(-1, stride)[:: -1 if height > 0 else 1, :width]
    masks = struct.unpack_from("<4I", content, 54)
    masks = masks if has_alpha and masks[3] else masks[:3]
    planes = [(words & np.uint32(mask)) / np.float32(mask or 1) for mask in masks]
    return Raster.of(np.dstack(planes).astype(np.float32), 32)


def _calibration(content: bytes, space: str) -> bytes | None:
    """Makes a profile from a BMP's own primaries and gamma. Most files leave them at zero."""
    *ends, _, gamma, _ = struct.unpack_from("<9i3I", content, 74)
    primaries = np.reshape(ends, (3, 3)).astype(float)
    if not gamma or (primaries.sum(1) <= 0).any():
        return None
    points = (primaries[:, :2] / primaries.sum(1, keepdims=True)).ravel().tolist()
    power = None if abs(gamma / 65536 - 2.2) < 0.03 else gamma / 65536
    return profiles.build_icc_profile((*profiles.SRGB[:2], *points), power, space)


def read_jpeg2000(content: bytes) -> Raster:
    image = opened(content, "JPEG2000")
    bits = (content[content.index(b"\xff\x4f\xff\x51") + 42] & 0x7F) + 1  # of the first component
    if bits > 8:  # Pillow turns full-scale samples to 0
        raster = Raster.of(imagecodecs.jpeg2k_decode(content, numthreads=1), bits)
    else:
        raster = from_pillow(image)
    box = content.find(b"colr\x02", 0, max(content.find(b"jp2c"), 0)) - 4
    profile = content[box + 11 : box + int.from_bytes(content[box : box + 4])] if box > 0 else None
    return replace(raster, profile=profile)
