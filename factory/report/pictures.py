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
from factory.distortions.renderer import READY_MADE, Renderer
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


class OutputExample(NamedTuple):
    folder: str
    source: str
    label: float
    pictures: list[bytes]  # crops of the reference, and of the output


class SoftReference(NamedTuple):
    source: str
    sharpness: float
    score: float | None  # from the reference model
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
        soft = SoftReference(reference.source, sharpness[reference.id], reference.score, pair)
        result.append(soft)
    return result


def strips(dataset: DatasetReader, ladders: pa.Table) -> list[Strip]:
    """Makes a strip for each distortion. Without its plugin, it needs stored images of it alone."""
    manifest = dataset.manifest
    result = []
    for name in sorted(ladders["distortion"].unique().to_pylist()):
        own = ladders.filter(pc.field("distortion") == name)
        known = DISTORTIONS.added if name in manifest.plugins.distortions else DISTORTIONS
        if name in known:
            result.append(_strip(dataset, name, own, None))
        elif manifest.recipe.store == "images" and len(alone := _alone(dataset, name)):
            alone = alone.append_column("level", pc.list_element(alone["levels"], 0))
            own = own.join(
                alone.select(["reference", "level"]), ["reference", "level"], None, "inner"
            )
            if len(own):
                result.append(_strip(dataset, name, own, alone))
    return result


def _strip(dataset: DatasetReader, name: str, ladders: pa.Table, stored: pa.Table | None) -> Strip:
    """On the most colourful reference with enough levels. It renders those not `stored`."""
    references = {reference.id: reference for reference in dataset.manifest.references}
    chosen = max(
        ladders["reference"].value_counts().to_pylist(),
        key=lambda c: (min(c["counts"], _LEVELS_SHOWN), references[c["values"]].colourfulness),
    )["values"]
    is_chosen = pc.field("reference") == chosen
    searched = ladders.filter(is_chosen).sort_by("level").to_pylist()
    pixels = dataset.reference(chosen)
    ladder = {found["level"]: found["parameter"] for found in searched}
    renderer = Renderer(pixels, chosen, dataset.manifest.recipe.seed, {name: ladder})

    def image(level: int) -> Pixels:
        if stored is None:
            return renderer.render(((name, level),)).pixels
        return dataset.image(stored.filter(is_chosen & (pc.field("level") == level)).to_pylist()[0])

    corner = busiest_corner(pixels)
    shown = np.unique(np.linspace(0, len(searched) - 1, _LEVELS_SHOWN).round().astype(int))
    tiles = [
        LevelExample(crop(image(r["level"]), corner), r["level"], r["parameter"], r["achieved"])
        for r in (searched[index] for index in shown)
    ]
    return Strip(name, references[chosen].source, tiles)


def outputs(dataset: DatasetReader) -> list[OutputExample]:
    """For each folder of ready-made images, the one with the median label."""
    result = []
    for name in dataset.manifest.outputs:
        own = _alone(dataset, name)
        own = own.filter(pc.equal(pc.list_element(own["levels"], 0), READY_MADE)).sort_by("sqb")
        (row,) = own.slice(len(own) // 2, 1).to_pylist()
        pair = dataset.reference(row["reference"]), dataset.image(row)
        crops = [crop(image, busiest_corner(pair[0])) for image in pair]
        result.append(OutputExample(name, row["source"], row["sqb"], crops))
    return result


def _alone(dataset: DatasetReader, distortion: str) -> pa.Table:
    """The rows that have this distortion and no other."""
    labels = dataset.placed_labels(None, ["source", "sqb"])
    labels = labels.filter(pc.equal(pc.list_value_length(labels["distortions"]), 1))
    return labels.filter(pc.equal(pc.list_element(labels["distortions"], 0), distortion))
