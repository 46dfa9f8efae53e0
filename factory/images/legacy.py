"""Decodes exactly as release 0.1.0 did, bugs included: its datasets name images by their pixels."""

from dataclasses import replace

from factory.images import formats
from factory.images.decoder import as_viewed, read
from factory.images.jpegxl import decode_ignoring_profile
from factory.images.pixels import Pixels
from factory.images.raster import from_pillow, opened, rescaled
from factory.images.tiff import read_tiff


def decode_as_first_released(content: bytes) -> Pixels:
    kind = formats.identify(content[: formats.SIGNATURE_LENGTH]) or ""
    match kind:
        case "JPEGXL":
            raster = decode_ignoring_profile(content)
        case "TIFF":
            raster = read_tiff(content, as_first_released=True)
        case "AVIF" | "BMP":
            raster = from_pillow(opened(content, kind))
        case "PNG":
            profile = opened(content, kind).info.get("icc_profile")
            raster = replace(read(content, kind), profile=profile)
        case _:
            raster = read(content, kind)
    alpha = None if raster.alpha is None else rescaled(raster.alpha, raster.white)
    samples = rescaled(raster.samples, raster.white)
    return as_viewed(replace(raster, samples=samples, alpha=alpha, white=255))
