"""Example images for the report. They are stored without loss, which would be a distortion too."""

from typing import NamedTuple

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.dataset.reader import Dataset
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import pillow_encode
from factory.distortions.renderer import Renderer
from factory.pixels import Pixels

SIDE = 144
_LEVELS_SHOWN = 6


class Tile(NamedTuple):
    picture: bytes
    level: int
    parameter: float
    achieved: float


class Strip(NamedTuple):
    distortion: str
    source: str
    tiles: list[Tile]


def busiest_corner(image: Pixels) -> tuple[int, int]:
    """Of the crop with the most edges, where damage shows best."""
    edges = np.abs(cv2.Laplacian(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.CV_32F))
    sums = cv2.boxFilter(edges, -1, (SIDE, SIDE), anchor=(0, 0))[: 1 - SIDE, : 1 - SIDE]
    top, left = np.unravel_index(sums.argmax(), sums.shape)
    return int(top), int(left)


def crop(image: Pixels, corner: tuple[int, int]) -> bytes:
    top, left = corner
    return pillow_encode(
        image[top : top + SIDE, left : left + SIDE], "WEBP", lossless=True, method=0
    )


def strips(dataset: Dataset, ladders: pa.Table) -> list[Strip]:
    """Each distortion on the most colourful reference among those with most of its levels."""
    references = {reference.id: reference for reference in dataset.manifest.references}
    result = []
    for name in sorted(set(ladders["distortion"].unique().to_pylist()) & set(DISTORTIONS)):
        own = ladders.filter(pc.field("distortion") == name)
        counts = own["reference"].value_counts().to_pylist()
        chosen = max(
            counts,
            key=lambda c: (min(c["counts"], _LEVELS_SHOWN), references[c["values"]].colourfulness),
        )["values"]
        rungs = own.filter(pc.field("reference") == chosen).sort_by("level").to_pylist()
        pixels = dataset.reference(chosen)
        ladder = {rung["level"]: rung["parameter"] for rung in rungs}
        renderer, corner = (
            Renderer(pixels, chosen, dataset.manifest.recipe.seed, {name: ladder}),
            busiest_corner(pixels),
        )
        shown = np.unique(np.linspace(0, len(rungs) - 1, _LEVELS_SHOWN).round().astype(int))
        tiles = [
            Tile(
                crop(renderer.render(((name, r["level"]),)).pixels, corner),
                r["level"],
                r["parameter"],
                r["achieved"],
            )
            for r in (rungs[index] for index in shown)
        ]
        result.append(Strip(name, references[chosen].source, tiles))
    return result
