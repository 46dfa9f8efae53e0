"""Lets users register their own distortions."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from factory.basics.errors import FactoryError, UsageError
from factory.distortions.base import Distortion
from factory.distortions.catalogue import DISTORTIONS
from factory.images.pixels import Pixels

Function = Callable[[Pixels, float, np.random.Generator], Pixels]


def register_distortion(
    name: str, function: Function, parameters: Iterable[float], *, sees_colour: bool = False
) -> None:
    """Makes `function(image, parameter, rng) -> image` available to recipes.

    Images are RGB uint8, and all randomness must come from `rng`. The level search chooses among
    `parameters`, which run from mildest to strongest. With `sees_colour`, it measures by a scale
    that notices colour damage.
    """
    values = [float(parameter) for parameter in parameters]
    if not values or not np.isfinite(values).all():
        raise UsageError(f"distortion {name!r}: give at least one parameter, and only finite ones")
    apply = partial(_apply, name, function)
    distortion = Distortion(name, values, apply, sees_colour=sees_colour, may_be_costly=True)
    DISTORTIONS.add(distortion, defined_by=function)


def _apply(name: str, function: Function, image: Pixels, parameter: float, seed: int) -> Pixels:
    result = np.asarray(function(image.copy(), parameter, np.random.default_rng(seed)))
    if (result.dtype, result.shape) != (image.dtype, image.shape):
        raise FactoryError(
            f"distortion {name!r} returned {result.dtype} {result.shape}, not uint8 {image.shape}"
        )
    return result
