"""An image's samples before colour conversion and rotation, and how to read them with Pillow."""

import io
import struct
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from PIL import ExifTags, Image

from factory.basics.errors import BadImage

MAX_PIXELS = 200_000_000


@dataclass(frozen=True)
class Raster:
    samples: np.ndarray  # (H, W, channels), at the file's own depth
    white: float = 255  # the value of a full sample
    space: str = "RGB"  # or L, or CMYK
    alpha: np.ndarray | None = None  # (H, W), on the scale of the samples
    profile: bytes | None = None  # an ICC profile; other colour metadata is converted to one
    orientation: int = 1  # EXIF's

    @classmethod
    def of(cls, samples: np.ndarray, bits: int) -> "Raster":
        """Wraps grey or RGB samples, which may be followed by an alpha channel."""
        samples = np.atleast_3d(samples)
        colours = 3 if samples.shape[2] >= 3 else 1
        alpha = samples[..., colours] if samples.shape[2] > colours else None
        space = "RGB" if colours == 3 else "L"
        return cls(samples[..., :colours], white_of(samples, bits), space, alpha)


def check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise BadImage(f"too large: {width}x{height} is over {MAX_PIXELS // 10**6} megapixels")


def opened(content: bytes, kind: str) -> Image.Image:
    """Opens a file with Pillow, avoiding `Image.open` and its stricter, process-wide size limit."""
    Image.init()
    try:
        image = Image.OPEN[kind][0](io.BytesIO(content), "")
    except (SyntaxError, IndexError, TypeError, struct.error):  # as `Image.open` catches them
        raise BadImage(f"unreadable {kind}: its header is truncated or damaged") from None
    check_size(*image.size)
    return image


def from_pillow(image: Image.Image) -> Raster:
    image.load()
    profile = image.info.get("icc_profile")
    orientation = orientation_of(image)
    if image.mode.startswith(("I", "F")):
        plain = Raster.of(np.array(image), 16)
    elif image.has_transparency_data:
        plain = Raster.of(
            np.array(image.convert("LA" if image.mode in ("1", "L", "LA") else "RGBA")), 8
        )
    elif image.mode in ("L", "RGB", "CMYK"):
        plain = Raster(np.atleast_3d(np.array(image)), space=image.mode)
    else:
        plain = Raster(np.array(image.convert("RGB")))
    return Raster(plain.samples, plain.white, plain.space, plain.alpha, profile, orientation)


def orientation_of(image: Image.Image) -> int:
    """Returns the orientation from EXIF, or else from XMP, or 1 (upright) if there is none."""
    with suppress(Exception):  # viewers show a picture whose EXIF is damaged
        return int(image.getexif().get(ExifTags.Base.Orientation, 1))
    return 1


def white_of(samples: np.ndarray, bits: int) -> int:
    """Returns the value of white. It guesses for floats and 32-bit integers, whose ranges vary."""
    if samples.dtype.kind == "f":
        probe = np.nan_to_num(samples[::4, ::4])
        if np.median(probe) <= 2:
            return 1
        return 255 if np.percentile(probe, 99) < 512 else 65535
    if bits > 16:
        greatest = samples.max()
        if greatest <= 65535:
            return 255 if greatest <= 255 else 65535
    return min(2**bits - 1, 1 if samples.dtype == bool else np.iinfo(samples.dtype).max)


def rescaled(samples: np.ndarray, white: float, dtype: type = np.uint8) -> np.ndarray:
    """Rescales samples from 0..`white` to the whole range of an integer type."""
    full = np.iinfo(dtype).max
    if samples.dtype == dtype and white == full:
        return samples
    result: np.ndarray = np.empty(samples.shape, dtype)
    for start in range(0, len(samples), 256):  # in strips, to avoid a full-size float copy
        strip = np.nan_to_num(samples[start : start + 256].astype(np.float32)).clip(0, white)
        result[start : start + 256] = np.rint(strip * (full / white))
    return result
