"""The model card's figures for what the web holds: bars, grey, pages and captions."""

from collections.abc import Callable, Mapping, Sequence

import cv2
import numpy as np
from PIL import Image, ImageOps

from factory import images
from factory.distortions.blur import gaussian_filter
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import pillow_encode
from factory.images.pixels import Pixels, to_pixels
from factory.labels.method_scorer import QualityModel
from factory.storage import prefetched
from release.scenes import greyed, keyed

_SIDE = 256  # img2dataset's default size

Pair = tuple[Pixels, Pixels]


def web_figures(
    photographs: Sequence[Pixels], rivals: Mapping[str, QualityModel]
) -> list[list[str]]:
    """How the scores of unseen photographs move when they are altered."""
    from release.captions import captioned  # importing it registers a distortion

    rng = np.random.default_rng(0)

    def with_caption(photograph: Pixels) -> Pair:
        blurred = distorted(photograph, "defocus", 6, rng)
        return blurred, captioned(blurred, 0.08, rng)

    changes: dict[str, Callable[[Pixels], Pair]] = {
        "white bars": lambda photograph: letterboxed(photograph, "white"),
        "black bars": lambda photograph: letterboxed(photograph, "black"),
        "black and white": lambda photograph: (photograph, greyed(photograph)),
        "low-key": lambda photograph: (photograph, keyed(photograph, is_dark=True)),
        "high-key": lambda photograph: (photograph, keyed(photograph, is_dark=False)),
        "a caption on a blurred picture": with_caption,
    }
    rows = []
    for title, change in changes.items():
        pairs = list(map(change, photographs))
        moves = (np.diff(_scores(model, pairs)) for model in rivals.values())
        rows.append([f"median change: {title}", *(f"{np.median(each):+.1f}" for each in moves)])
    return rows


def screen_figures(
    screens: Mapping[str, Sequence[Pixels]], rivals: Mapping[str, QualityModel]
) -> list[list[str]]:
    """For each kind of screenshot: the median score, and the share that passes."""
    rows = []
    for title, own in screens.items():
        pairs = [(each, distorted(each, "jpeg", 8, np.random.default_rng(0))) for each in own]
        scores = [_scores(model, pairs).T for model in rivals.values()]
        cells = (f"{np.median(a):.0f}, {((a >= 60) & (a > b)).mean():.0%}" for a, b in scores)
        rows.append([f"{len(own)} {title}: median, and 60 or more and above its JPEG", *cells])
    return rows


def letterboxed(photograph: Pixels, colour: str) -> Pair:
    """A 3:2 crop as img2dataset stores it: without its bars, and with them."""
    bare = ImageOps.fit(Image.fromarray(photograph), (_SIDE, _SIDE * 2 // 3))
    padded = ImageOps.pad(bare, (_SIDE, _SIDE), color=colour)
    without, with_bars = (
        images.decode(pillow_encode(np.array(each), "JPEG", quality=95)) for each in (bare, padded)
    )
    return without, with_bars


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


def distorted(image: Pixels, name: str, amount: float, rng: np.random.Generator) -> Pixels:
    return DISTORTIONS[name].prepare(image, [amount], int(rng.integers(1 << 32)))(amount).pixels


def _scores(model: QualityModel, groups: Sequence[Sequence[Pixels]]) -> np.ndarray:
    return np.array(list(prefetched(lambda group: list(map(model.score, group)), groups, 2)))
