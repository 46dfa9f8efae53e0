"""Pictures in memory: PIL images, NumPy arrays and PyTorch tensors."""

from typing import Any

import numpy as np
from PIL import Image

from factory.basics.errors import BadImage
from factory.images import InMemoryImage
from factory.images.decoder import as_viewed
from factory.images.raster import Raster, from_pillow

_CHANNELS = (1, 3, 4)
_PLAIN_ALPHA = 0.9
_OVERSHOOT = 0.05  # how far beyond 0 to 1 a float may lie, since resampling can overshoot


def is_tensor(picture: object) -> bool:
    """Tells a tensor from other objects, without importing torch."""
    return hasattr(picture, "detach") and hasattr(picture, "is_floating_point")


def of_pillow(picture: Image.Image, name: str) -> InMemoryImage:
    try:
        if getattr(picture, "tile", None) and getattr(picture, "fp", None) is None:
            raise BadImage("its file was closed before it was read; call its `load` first")
        raster = from_pillow(picture)
        return InMemoryImage(name, as_viewed(raster), raster)
    except (OSError, ValueError, BadImage) as error:
        raise BadImage(f"{getattr(picture, 'filename', '') or name}: {error}") from None


def of_array(picture: Any, name: str) -> InMemoryImage:
    """Refuses a layout or a range that could mean two things."""
    is_plain = isinstance(picture, np.ndarray) and picture.dtype == np.uint8
    if is_tensor(picture):
        picture = picture.detach().cpu()
        picture = (picture.float() if picture.is_floating_point() else picture).numpy()
    samples = _channels_last(picture, name, is_plain)
    raster = Raster.of(samples, 8 * samples.itemsize)
    if samples.dtype.kind == "f":
        _check_range(samples, name)
        raster = Raster(raster.samples, 1, raster.space, raster.alpha)
    elif samples.dtype not in (np.uint8, np.uint16):
        raise BadImage(f"{name}: expected uint8, uint16 or floats, got {samples.dtype}")
    elif samples.dtype == np.uint16 and 0 < samples.max() <= 255:
        raise BadImage(f"{name}: the range is ambiguous: uint16 with no value above 255")
    return InMemoryImage(name, as_viewed(raster), raster)


def _channels_last(picture: np.ndarray, name: str, is_plain: bool) -> np.ndarray:
    """If a uint8 array's layout is ambiguous, its channels are taken to come last."""
    shape = picture.shape
    if picture.size and picture.ndim == 2:
        return picture
    may_be_first = picture.ndim == 3 and shape[0] in _CHANNELS
    may_be_last = picture.ndim == 3 and shape[2] in _CHANNELS
    if not (picture.size and (may_be_first or may_be_last)):
        raise BadImage(f"{name}: expected the shape (H, W, 3) or (3, H, W), got {shape}")
    if may_be_first and may_be_last and not is_plain:
        raise BadImage(
            f"{name}: the layout is ambiguous: {shape} could have channels first or last"
        )
    if not may_be_last and len(picture) == 4 and not _is_like_alpha(picture[3]):
        raise BadImage(
            f"{name}: the layout is ambiguous: {shape} could be four grey pictures, or RGBA; "
            "give (4, 1, H, W) or (H, W, 4)"
        )
    return picture if may_be_last else np.moveaxis(picture, 0, 2)


def _is_like_alpha(plane: np.ndarray) -> bool:
    """Whether nearly all of it has its least or its greatest value, as no photograph does."""
    return bool(np.isin(plane, [plane.min(), plane.max()]).mean() >= _PLAIN_ALPHA)


def _check_range(samples: np.ndarray, name: str) -> None:
    least = float(samples.min())
    greatest = float(samples.max())
    if not -_OVERSHOOT <= least <= greatest <= 1 + _OVERSHOOT:
        raise BadImage(
            f"{name}: the range is ambiguous: floats must lie on 0 to 1, and these run from "
            f"{least:g} to {greatest:g}; scale or clamp them, or give uint8"
        )
