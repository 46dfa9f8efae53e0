"""From a file's bytes to what a viewer shows: upright, in sRGB, over white."""

import io
from contextlib import suppress
from pathlib import PurePosixPath

import numpy as np
from PIL import ExifTags, Image, ImageCms

from factory.errors import BadImage
from factory.images import formats, readers
from factory.pixels import Pixels
from factory.storage import Location, Where

_UPRIGHT = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


def load(where: Where) -> Pixels:
    location = Location.of(where)
    try:
        return decode(location.read(), location.name)
    except BadImage as error:
        raise BadImage(f"{location}: {error}") from None


def decode(content: bytes, name: str = "") -> Pixels:
    """The content decides the format; `name` only helps to explain a failure."""
    suffix = PurePosixPath(name).suffix
    kind = formats.identify(content[: formats.SIGNATURE_LENGTH])
    # Camera raw files are TIFFs whose first picture is a thumbnail.
    if kind in (None, "TIFF") and formats.UNSUPPORTED_SUFFIXES.fullmatch(suffix):
        raise BadImage(f"unsupported format {suffix}: convert it to PNG or TIFF")
    if kind is None:
        raise BadImage("unreadable: " + ("not an image format" if content else "the file is empty"))
    try:
        return _as_viewed(readers.read(content, kind))
    except (BadImage, MemoryError):
        raise
    except Exception as error:  # each codec has its own kinds, and all mean the same
        raise BadImage(f"unreadable {kind}, truncated or damaged ({error})") from error


def fit_within(image: Pixels, max_side: int) -> Pixels:
    height, width = image.shape[:2]
    scale = max_side / max(height, width)
    if scale >= 1:
        return image
    size = max(round(width * scale), 1), max(round(height * scale), 1)
    return np.array(Image.fromarray(image).resize(size, Image.Resampling.LANCZOS))


def _as_viewed(image: Image.Image) -> Pixels:
    turn, profile = _turn(image), image.info.get("icc_profile")
    alpha = None
    if image.has_transparency_data:
        image = image.convert("LA" if image.mode in ("1", "L", "LA") else "RGBA")
        alpha, image = image.getchannel("A"), image.convert(image.mode[:-1])
    image = _to_srgb(image, profile)
    if alpha is not None:
        image = Image.composite(image, Image.new("RGB", image.size, "white"), alpha)
    return np.array(image if turn is None else image.transpose(turn))


def _turn(image: Image.Image) -> Image.Transpose | None:
    with suppress(Exception):  # viewers show a picture whose EXIF is damaged
        return _UPRIGHT.get(image.getexif().get(ExifTags.Base.Orientation, 1))
    return None


def _to_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    if image.mode not in ("L", "RGB", "CMYK"):
        image = image.convert("RGB")
    if profile:
        with suppress(ImageCms.PyCMSError, OSError):  # viewers ignore a profile that does not fit
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            transform = ImageCms.buildTransform(
                source, ImageCms.createProfile("sRGB"), image.mode, "RGB"
            )
            if not _changes_nothing(transform, image.mode):
                return transform.apply(image)
    return image if image.mode == "RGB" else image.convert("RGB")


def _changes_nothing(transform: ImageCms.ImageCmsTransform, mode: str) -> bool:
    """True for the many spellings of sRGB, which would only add rounding noise."""
    if mode != "RGB":
        return False
    colours = np.mgrid[0:256:15, 0:256:15, 0:256:15].reshape(3, 1, -1).T.astype(np.uint8)
    converted = np.asarray(transform.apply(Image.fromarray(colours)), int)
    return bool(np.abs(converted - colours).max() <= 1)
