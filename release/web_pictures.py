"""The model card's figures for what the web holds: bars, grey, pages and captions."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from PIL import Image, ImageOps

from factory import images
from factory.basics.seeds import seed_for
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import pillow_encode
from factory.images.pixels import Pixels
from factory.labels.method_scorer import QualityModel
from factory.storage import prefetched
from release.captions import captioned
from release.pages import page
from release.scenes import greyed, keyed

PAGES = 24
_SIDE = 256  # img2dataset's default size
_DAMAGE = {"jpeg": 8, "blur": 1.5, "noise": 15}

Pair = tuple[Pixels, Pixels]


def web_figures(
    photographs: Sequence[Pixels], rivals: Mapping[str, QualityModel]
) -> list[list[str]]:
    """The photographs are unseen, and the pages come from seeds that no training page had."""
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
    pages = [page(np.random.default_rng(seed_for(n, "unseen page"))) for n in range(PAGES)]
    copies = [
        (each, *(distorted(each, *damage, rng) for damage in _DAMAGE.items())) for each in pages
    ]
    scores = [_scores(model, copies) for model in rivals.values()]
    return [
        *rows,
        ["clean pages, median", *(f"{np.median(each[:, 0]):.0f}" for each in scores)],
        ["their copies beaten", *(f"{(each[:, :1] > each[:, 1:]).mean():.0%}" for each in scores)],
    ]


def letterboxed(photograph: Pixels, colour: str) -> Pair:
    """A 3:2 crop as img2dataset stores it: without its bars, and with them."""
    bare = ImageOps.fit(Image.fromarray(photograph), (_SIDE, _SIDE * 2 // 3))
    padded = ImageOps.pad(bare, (_SIDE, _SIDE), color=colour)
    without, with_bars = (
        images.decode(pillow_encode(np.array(each), "JPEG", quality=95)) for each in (bare, padded)
    )
    return without, with_bars


def distorted(image: Pixels, name: str, amount: float, rng: np.random.Generator) -> Pixels:
    return DISTORTIONS[name].prepare(image, [amount], int(rng.integers(1 << 32)))(amount).pixels


def _scores(model: QualityModel, groups: Sequence[Sequence[Pixels]]) -> np.ndarray:
    return np.array(list(prefetched(lambda group: list(map(model.score, group)), groups, 2)))
