"""A picture with all the bits that it has, for the metrics that can use more than eight."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from factory.images.colour import at_full_depth
from factory.images.decoder import UPRIGHT, EncodedImage, InMemoryImage, as_viewed, with_raster
from factory.images.pixels import Pixels
from factory.images.raster import Raster

_WHOLE = 1e-3  # a value this close to an integer counts as that integer


class FullDepth(NamedTuple):
    pixels: Pixels
    values: np.ndarray | None  # floats on 0..255; None if `pixels` loses no precision
    is_grey: bool  # whether the file was stored as greyscale
    raster: Raster | None = None  # what the file stores

    def part(self, rows: slice, columns: slice) -> "FullDepth":
        values = None if self.values is None else self.values[rows, columns]
        return FullDepth(self.pixels[rows, columns], values, self.is_grey)

    def as_stored(self) -> "FullDepth":
        return _of(_bare(self.raster)) if self.raster else self


def load_full_depth(file: EncodedImage | InMemoryImage, as_stored: bool = False) -> FullDepth:
    """With `as_stored`, its profile, orientation and transparency are ignored."""

    def of(raster: Raster) -> FullDepth:
        return _of(_bare(raster) if as_stored else raster)

    if isinstance(file, InMemoryImage):
        return of(file.raster) if file.raster else FullDepth(file.pixels, None, False)
    return with_raster(file, of)


def _bare(raster: Raster) -> Raster:
    return Raster(raster.samples, raster.white, raster.space)


def _of(raster: Raster) -> FullDepth:
    return FullDepth(as_viewed(raster), _values(raster), raster.space == "L", raster)


def _values(raster: Raster) -> np.ndarray | None:
    values = at_full_depth(raster)
    if values is None:
        return None
    if raster.alpha is not None:
        opacity = (raster.alpha / raster.white).clip(0, 1)[..., None]
        values = values * opacity + 255 * (1 - opacity)
    if np.abs(values - np.rint(values)).max() < _WHOLE:
        return None
    if raster.orientation not in UPRIGHT:
        return values
    planes = (Image.fromarray(plane.astype(np.float32)) for plane in np.moveaxis(values, 2, 0))
    return np.dstack([np.array(plane.transpose(UPRIGHT[raster.orientation])) for plane in planes])
