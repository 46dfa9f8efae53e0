"""Example images for the report. They are stored losslessly, so as to add no distortion."""

from typing import NamedTuple

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from PIL import Image, ImageOps

from factory.dataset.reader import DatasetReader
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import pillow_encode
from factory.distortions.renderer import Renderer
from factory.images import content
from factory.images.pixels import Pixels

SIDE = 144
_LEVELS_SHOWN = 6
_SOFTEST_SHOWN = 6
_MOST_TO_MEASURE = 200


class LevelExample(NamedTuple):
    picture: bytes
    level: int
    parameter: float
    achieved: float | None


class Strip(NamedTuple):
    """A row of crops that shows one distortion at several levels."""

    distortion: str
    source: str
    tiles: list[LevelExample]


class SoftReference(NamedTuple):
    source: str
    sharpness: float
    pictures: tuple[bytes, bytes]  # the whole, and a crop


def busiest_corner(image: Pixels) -> tuple[int, int]:
    """Returns the top left corner of the crop with the most edges, where damage shows best."""
    edges = np.abs(cv2.Laplacian(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.CV_32F))
    sums = cv2.boxFilter(edges, -1, (SIDE, SIDE), anchor=(0, 0))[: 1 - SIDE, : 1 - SIDE]
    top, left = np.unravel_index(sums.argmax(), sums.shape)
    return int(top), int(left)


def crop(image: Pixels, corner: tuple[int, int]) -> bytes:
    """Returns the square crop at `corner` as a lossless WebP file."""
    top, left = corner
    return pillow_encode(
        image[top : top + SIDE, left : left + SIDE], "WEBP", lossless=True, method=0
    )


def softest(dataset: DatasetReader) -> list[SoftReference]:
    """Returns the least sharp references.

    Where sharpness is not stored, it is measured only for the references with the least detail.
    """
    references = sorted(dataset.manifest.references, key=lambda r: r.spatial_information)
    sharpness = {r.id: r.sharpness for r in references if r.sharpness is not None}
    for reference in [r for r in references if r.sharpness is None][:_MOST_TO_MEASURE]:
        sharpness[reference.id] = content.sharpness(dataset.reference(reference.id))
    ranked = sorted((r for r in references if r.id in sharpness), key=lambda r: sharpness[r.id])
    result = []
    for reference in ranked[:_SOFTEST_SHOWN]:
        pixels = dataset.reference(reference.id)
        whole = np.array(ImageOps.pad(Image.fromarray(pixels), (SIDE, SIDE), color="white"))
        pair = crop(whole, (0, 0)), crop(pixels, busiest_corner(pixels))
        result.append(SoftReference(reference.source, sharpness[reference.id], pair))
    return result


def strips(dataset: DatasetReader, ladders: pa.Table) -> list[Strip]:
    """Renders a strip for each distortion, on the most colourful reference with enough levels."""
    references = {reference.id: reference for reference in dataset.manifest.references}
    result = []
    for name in sorted(set(ladders["distortion"].unique().to_pylist()) & set(DISTORTIONS)):
        own = ladders.filter(pc.field("distortion") == name)
        counts = own["reference"].value_counts().to_pylist()
        chosen = max(
            counts,
            key=lambda c: (min(c["counts"], _LEVELS_SHOWN), references[c["values"]].colourfulness),
        )["values"]
        searched = own.filter(pc.field("reference") == chosen).sort_by("level").to_pylist()
        pixels = dataset.reference(chosen)
        ladder = {found["level"]: found["parameter"] for found in searched}
        renderer = Renderer(pixels, chosen, dataset.manifest.recipe.seed, {name: ladder})
        corner = busiest_corner(pixels)
        shown = np.unique(np.linspace(0, len(searched) - 1, _LEVELS_SHOWN).round().astype(int))
        tiles = [
            LevelExample(
                crop(renderer.render(((name, r["level"]),)).pixels, corner),
                r["level"],
                r["parameter"],
                r["achieved"],
            )
            for r in (searched[index] for index in shown)
        ]
        result.append(Strip(name, references[chosen].source, tiles))
    return result
