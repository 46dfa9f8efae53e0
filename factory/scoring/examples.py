"""Thumbnails of a scored collection, from its worst image to its best."""

from typing import NamedTuple

import numpy as np

from factory import images
from factory.basics.errors import BadImage, MissingFile
from factory.cluster.pool import Pool
from factory.scoring.merge import Example, ScoreStatistics

SIDE = 224
_SHOWN = 40


class Thumbnail(NamedTuple):
    name: str
    score: float
    picture: bytes


def thumbnails(summary: ScoreStatistics, pool: Pool) -> list[Thumbnail]:
    """Makes thumbnails at even steps through the ranking, skipping images that have since gone."""
    if summary.best is None:
        return []
    ranks = np.linspace(1, summary.scored, _SHOWN)
    bins = np.unique(np.searchsorted(summary.histogram.cumsum(), ranks)).tolist()
    chosen = [summary.examples[number] for number in bins]
    chosen += [] if summary.best.score == chosen[-1].score else [summary.best]
    made = (outcome for _, outcome in pool.map(_thumbnail, chosen, lambda each: each.shown))
    return sorted((each for each in made if isinstance(each, Thumbnail)), key=lambda t: t.score)


def _thumbnail(example: Example) -> Thumbnail | None:
    from factory.distortions.encodings import pillow_encode  # the light install cannot import it

    try:
        content = example.unit.source.fetch(example.name, example.place)
    except (MissingFile, BadImage):
        return None
    pixels = images.decode_to_view(content, example.name, 2 * SIDE).pixels
    return Thumbnail(example.shown, example.score, pillow_encode(pixels, "WEBP", quality=90))
