"""The views of a photograph that the default model learns from.

Some are black and white, dark or pale. Otherwise a model would learn that a lack of colour or of
middle tones is a fault. A few show nothing at all, or it would never see an empty frame.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from factory.basics.seeds import seed_for
from factory.images.pixels import Pixels, checksum, to_pixels
from factory.images.viewing import at_viewing_size

_SIDE = 640


def scenes(photograph: Pixels, is_lossless: bool) -> Iterator[Pixels]:
    """A small JPEG gives one view. Others are scarce, and show no blocks, so they give two."""
    rng = np.random.default_rng(seed_for(checksum(photograph), "scenes"))
    yield _styled(at_viewing_size(photograph, _SIDE), 0.08, rng)
    if is_lossless or max(photograph.shape[:2]) > _SIDE:
        yield _styled(_reframed(photograph, rng), 0.3, rng)
    if rng.random() < 0.015:
        yield _emptied(photograph, rng)


def greyed(picture: Pixels) -> Pixels:
    return np.repeat(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)[..., None], 3, axis=2)


def keyed(picture: Pixels, is_dark: bool) -> Pixels:
    """Low-key or high-key. Unlike with a wrong exposure, black and white stay where they are."""
    values = picture / 255
    return to_pixels(255 * (values**2 if is_dark else 1 - (1 - values) ** 2))


def _styled(picture: Pixels, chance: float, rng: np.random.Generator) -> Pixels:
    if rng.random() < chance:
        picture = keyed(picture, is_dark=rng.random() < 0.5)
    return greyed(picture) if rng.random() < chance else picture


def _emptied(photograph: Pixels, rng: np.random.Generator) -> Pixels:
    """A wall or a lens cap. It has a faint shading, since a build skips what is wholly blank."""
    colour = rng.choice([photograph.mean((0, 1)), np.full(3, 8), np.full(3, 247)])
    shading = np.linspace(-8, 8, 384)[:, None, None].repeat(512, 1)
    return np.ascontiguousarray(np.rot90(to_pixels(colour + shading), int(rng.integers(4))))


def _reframed(photograph: Pixels, rng: np.random.Generator) -> Pixels:
    """A part of 4:3 or 3:4, at another scale, and mirrored."""
    scale = rng.uniform(0.65, 1)
    smaller = at_viewing_size(photograph, round(scale * min(max(photograph.shape[:2]), 3 * _SIDE)))
    whole = np.array(smaller.shape[:2])
    sides = (min(whole.min(), 512) * rng.permutation([1, 0.75])).astype(int)
    top, left = rng.integers(whole - sides + 1)
    return np.ascontiguousarray(smaller[top : top + sides[0], left : left + sides[1]][:, ::-1])
