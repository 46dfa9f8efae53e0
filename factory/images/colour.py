"""Converts a file's samples to sRGB through its ICC profile, at their full bit depth."""

import io
from contextlib import suppress
from functools import lru_cache

import imagecodecs
import numpy as np
from PIL import Image, ImageCms

from factory.images import profiles
from factory.images.pixels import Pixels
from factory.images.raster import Raster, rescaled

_SPACES = {"L": "gray", "RGB": "rgb", "CMYK": "cmyk"}
_EXACT = 0x0100  # Little CMS's NOOPTIMIZE flag: do not approximate the profile by coarse tables


def to_srgb(raster: Raster) -> Pixels:
    if raster.profile:
        profiles.refuse_hdr_profile(raster.profile)
    transform = _transform(raster.profile, raster.space) if raster.profile else None
    if transform and raster.profile and (raster.white != 255 or raster.samples.dtype != np.uint8):
        return _deep(
            rescaled(raster.samples, raster.white, np.uint16), raster.space, raster.profile
        )
    samples = np.ascontiguousarray(rescaled(raster.samples, raster.white))
    if raster.space == "RGB" and not transform:
        return samples
    image = Image.frombytes(raster.space, samples.shape[1::-1], samples.data)
    return np.array(transform.apply(image) if transform else image.convert("RGB"))


def at_full_depth(raster: Raster) -> np.ndarray | None:
    """Like `to_srgb`, but gives unrounded floats on 0..255. None for eight bits or fewer."""
    if raster.samples.dtype.kind != "f" and raster.white <= 255:
        return None
    if raster.profile and _transform(raster.profile, raster.space):
        samples = rescaled(raster.samples, raster.white, np.uint16)
        return _deep(samples, raster.space, raster.profile, np.uint16) * (255 / 65535)
    values = np.nan_to_num(raster.samples / np.float64(raster.white)).clip(0, 1)
    if raster.space == "CMYK":
        values = (1 - values[..., :3]) * (1 - values[..., 3:])
    return np.broadcast_to(255 * values, (*values.shape[:2], 3))


def _deep(samples: np.ndarray, space: str, profile: bytes, dtype: type = np.uint8) -> np.ndarray:
    return imagecodecs.cms_transform(
        np.ascontiguousarray(samples[..., 0] if space == "L" else samples),
        profile,
        imagecodecs.cms_profile("srgb"),
        colorspace=_SPACES[space],
        outcolorspace="rgb",
        outdtype=dtype,
        flags=_EXACT,
    )


@lru_cache(maxsize=8)
def _transform(profile: bytes, space: str) -> ImageCms.ImageCmsTransform | None:
    """Builds the transform to sRGB. None if it changes nothing, or if the profile is unusable."""
    with suppress(ImageCms.PyCMSError, OSError):
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        srgb = ImageCms.createProfile("sRGB")
        shared = ImageCms.Flags.NOCACHE  # so that threads can share the transform
        transform = ImageCms.buildTransform(source, srgb, space, "RGB", flags=shared)
        return None if space == "RGB" and _changes_nothing(transform) else transform
    return None


def _changes_nothing(transform: ImageCms.ImageCmsTransform) -> bool:
    """Whether the profile is a variant of sRGB, so converting would only add rounding noise."""
    colours = np.mgrid[0:256:15, 0:256:15, 0:256:15].reshape(3, 1, -1).T.astype(np.uint8)
    converted = np.asarray(transform.apply(Image.fromarray(colours)), int)
    return bool(np.abs(converted - colours).max() <= 1)
