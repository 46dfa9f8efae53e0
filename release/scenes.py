"""Three good pictures from each photograph, for a model that judges pictures whole.

Among them are sharp subjects on blurred or plain grounds, and black-and-white, dark and pale
pictures. Otherwise a model would learn that a lack of detail, colour or middle tones is a fault.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from factory.basics.seeds import seed_for
from factory.distortions.blur import gaussian_filter
from factory.distortions.catalogue import DISTORTIONS
from factory.images.pixels import Pixels, checksum, to_pixels


def scenes(photograph: Pixels) -> Iterator[Pixels]:
    rng = np.random.default_rng(seed_for(checksum(photograph), "scenes"))
    yield photograph
    reframed = _reframed(photograph, rng)
    patch = isolated(_reframed(photograph, rng), is_plain=rng.random() < 0.35, rng=rng)
    if rng.random() < 1 / 3:
        reframed = keyed(reframed, is_dark=rng.random() < 0.5)
    yield greyed(reframed) if rng.random() < 1 / 2 else reframed
    yield greyed(patch) if rng.random() < 1 / 4 else patch


def greyed(picture: Pixels) -> Pixels:
    return np.repeat(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)[..., None], 3, axis=2)


def keyed(picture: Pixels, is_dark: bool) -> Pixels:
    """Low-key or high-key. Unlike with a wrong exposure, black and white stay where they are."""
    values = picture / 255
    return to_pixels(255 * (values**2 if is_dark else 1 - (1 - values) ** 2))


def isolated(picture: Pixels, is_plain: bool, rng: np.random.Generator) -> Pixels:
    """An uneven patch about the most detailed place stays as it is."""
    edges = np.abs(cv2.Laplacian(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), cv2.CV_32F))
    side = min(edges.shape)
    detail = cv2.blur(edges, (side // 3, side // 3), borderType=cv2.BORDER_CONSTANT)
    row, column = np.unravel_index(detail.argmax(), detail.shape)
    down, across = np.indices(edges.shape)
    offset = across - column + 1j * (down - row)
    waves = (
        rng.normal(0, 0.2 / n) * np.cos(n * np.angle(offset) + rng.uniform(0, 7))
        for n in range(2, 9)
    )
    inside = np.abs(offset) < side * rng.uniform(0.22, 0.42) * (1 + sum(waves))
    if is_plain:
        colours = (255, 255, 255), (8, 8, 8), picture[rng.integers(side), rng.integers(side)]
        ground = np.array(colours[rng.integers(3)])
        softness = 0.6
    else:
        radius = rng.uniform(4, 14)
        ground = DISTORTIONS["defocus"].prepare(picture, [radius], 0)(radius).pixels
        softness = rng.uniform(2, 16)
    share = gaussian_filter(inside, softness)[..., None]
    return to_pixels(share * picture + (1 - share) * ground)


def _reframed(photograph: Pixels, rng: np.random.Generator) -> Pixels:
    """Cropped to 4:3 or 3:4, a little smaller, and perhaps mirrored."""
    whole = np.array(photograph.shape[:2])
    sides = (whole.min() * rng.permutation([1, 0.75])).astype(int)
    top, left = rng.integers(whole - sides + 1)
    crop = photograph[top : top + sides[0], left : left + sides[1]]
    scale = rng.choice([1, rng.uniform(0.65, 0.9)])
    smaller = cv2.resize(crop, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.flip(smaller, 1) if rng.random() < 0.5 else smaller, np.uint8)
