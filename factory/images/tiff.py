"""Reads the main image of a TIFF file, skipping its previews and masks."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from factory.basics.errors import BadImage
from factory.images import profiles
from factory.images.formats import CAMERA_RAW
from factory.images.raster import Raster, check_size, from_pillow, opened, white_of

_SPACES = {
    PHOTOMETRIC.MINISWHITE: "L",
    PHOTOMETRIC.MINISBLACK: "L",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_LAB = PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB
_RAW_COMPRESSIONS = {32767, 32769, 32770, 32772, 34713, 65000, 65535}  # the camera makers' own
_RAW_TAGS = {33421, 33422, 50706}  # a colour filter's size and pattern; DNG's version
_MOST_PAGES = 8
_BRADFORD = np.array(
    [(0.8951, 0.2664, -0.1614), (-0.7502, 1.7135, 0.0367), (0.0389, -0.0685, 1.0296)]
)
_XYZ_TO_SRGB = np.array(
    [(3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.057)]
)


def read_tiff(content: bytes, *, as_first_released: bool = False) -> Raster:
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first if as_first_released else _main_page(file)
        check_size(page.imagewidth, page.imagelength)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends) > len(content):
            raise BadImage("unreadable TIFF: the file is truncated")
        kinds = (*_SPACES, *(() if as_first_released else _LAB))
        is_ours = page.photometric in kinds and page.compression != COMPRESSION.OJPEG
        raster = None if is_ours else _by_pillow(content, page)
        if raster:
            return raster
        orientation = page.tags.valueof("Orientation") or file.pages.first.tags.valueof(
            "Orientation"
        )
        raster = _raster(page)
        profile = raster.profile or page.iccprofile
        return replace(raster, profile=profile, orientation=int(orientation or 1))


def _main_page(file: tifffile.TiffFile) -> Any:
    pages = list(_pages(file))
    full = [page for page in pages if not (page.is_reduced or page.is_mask)]
    if any(map(_is_raw, pages)) or (
        not full and "Make" in pages[0].tags and "SubIFDs" in pages[0].tags
    ):
        raise BadImage(CAMERA_RAW)
    return (full or pages)[0]


def _pages(file: tifffile.TiffFile) -> Iterator[Any]:
    for page in islice(file.pages, _MOST_PAGES):
        yield page
        yield from islice(page.pages or (), _MOST_PAGES)


def _is_raw(page: Any) -> bool:
    return (
        page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        or page.compression in _RAW_COMPRESSIONS
        or any(code in page.tags for code in _RAW_TAGS)
    )


def _by_pillow(content: bytes, page: Any) -> Raster | None:
    """Reads a page with Pillow. Returns None if Pillow cannot, as with a big-endian BigTIFF."""
    if page.is_subifd:
        return None
    try:
        image = opened(content, "TIFF")
    except BadImage:
        return None
    image.seek(page.index)
    return from_pillow(image)


def _raster(page: Any) -> Raster:
    is_jpeg = page.compression == COMPRESSION.JPEG and page.photometric == PHOTOMETRIC.YCBCR
    known = (*_SPACES, *_LAB, PHOTOMETRIC.PALETTE)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise _unsupported(page.compression)
    if not (is_jpeg or page.photometric in known):
        raise _unsupported(page.photometric)
    try:
        samples = page.asarray(maxworkers=1)
    except NotImplementedError as error:
        raise _unsupported(error) from None
    samples = np.atleast_3d(np.moveaxis(samples, 0, -1) if page.axes.startswith("S") else samples)
    if page.photometric == PHOTOMETRIC.PALETTE:
        return Raster(page.colormap.T[samples[..., 0].astype(int)], 65535)
    white = white_of(samples, page.bitspersample)
    space = _SPACES.get(page.photometric, "RGB")
    count = min(len(space), samples.shape[2])
    colours = samples[..., :count]
    extra = (page.extrasamples or (0,))[0]
    alpha = samples[..., count] if extra and samples.shape[2] > count else None
    if page.photometric in _LAB and count == 3:
        linear = profiles.build_icc_profile(profiles.SRGB, 1.0, "RGB")
        share = None if alpha is None else _lab_opacity(alpha, white)
        return Raster(_from_lab(colours, page), 1, "RGB", share, linear)
    if count < len(space):
        raise _unsupported(f"{count} channels of {space}")
    if alpha is not None and extra == 1:  # premultiplied alpha
        colours = colours * (np.float32(white) / np.maximum(alpha, white * 1e-6))[..., None].astype(
            "f4"
        )
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        colours = ~colours if colours.dtype == bool else white - colours
    return Raster(colours, white, space, alpha)


def _lab_values(samples: np.ndarray, photometric: int) -> tuple[np.ndarray, ...]:
    """Returns L (0 to 100), a and b. L is read as unsigned even if libvips marks it as signed."""
    if samples.dtype.kind == "f":
        return tuple(np.moveaxis(samples.astype(np.float32), -1, 0))
    size = samples.itemsize
    unit = np.float32(256 ** (size - 1))
    unsigned = samples.astype(f"u{size}")
    lightness = unsigned[..., 0] * np.float32(100 / (256**size - 1))
    if photometric == PHOTOMETRIC.ICCLAB:
        chroma = unsigned[..., 1:] / unit - 128
    else:
        chroma = samples[..., 1:].astype(f"i{size}") / unit
    return lightness, *np.moveaxis(chroma, -1, 0)


def _lab_opacity(alpha: np.ndarray, white: int) -> np.ndarray:
    """Scales alpha to 0..1. With signed or float Lab, libvips writes alpha on the 8-bit scale."""
    is_eight_bit = alpha.dtype.kind != "u" and 1 < alpha.max() <= 255
    return alpha / np.float32(255 if is_eight_bit else white)


def _from_lab(samples: np.ndarray, page: Any) -> np.ndarray:
    """Converts Lab to linear sRGB, adapting from the file's white point, which defaults to D50."""
    lightness, a, b = _lab_values(samples, page.photometric)
    roots = (lightness[..., None] + 16) / 116 + np.dstack([a / 500, 0 * a, -b / 200])
    relative = np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * (108 / 841))
    ratios = page.tags.valueof("WhitePoint") or (3457, 10_000, 3585, 10_000)
    x, y = ratios[0] / ratios[1], ratios[2] / ratios[3]
    light = np.array([x, y, 1 - x - y]) / y
    gains = np.linalg.solve(_XYZ_TO_SRGB @ np.linalg.inv(_BRADFORD), np.ones(3)) / (
        _BRADFORD @ light
    )
    adaptation = np.linalg.inv(_BRADFORD) @ np.diag(gains) @ _BRADFORD
    return relative @ (_XYZ_TO_SRGB @ adaptation * light).T.astype(np.float32)


def _unsupported(what: object) -> BadImage:
    return BadImage(f"unsupported kind of TIFF ({getattr(what, 'name', what)}); convert it to PNG")
