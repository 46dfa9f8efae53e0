"""One reference's images, rendered or ready-made, and their rows."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from factory import images
from factory.basics.errors import (
    AccessDenied,
    BadImage,
    FactoryError,
    MissingFile,
    OutOfMemory,
    memory_checked,
)
from factory.basics.timing import each_spent_on, spent_on
from factory.building.outputs import Output
from factory.building.search import LadderLevel, find_ladder
from factory.dataset.manifest import Reference, Skipped
from factory.dataset.shards import ShardWriter
from factory.dataset.stores import ImageStore, Row
from factory.distortions.base import Distorted
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import JXL, PNG, decode_stored, encoding_of
from factory.distortions.renderer import READY_MADE, Renderer, Steps, step_seed
from factory.images.pixels import Pixels, checksum, dimensions
from factory.metrics import Scorer
from factory.metrics.level_scale import LevelScale
from factory.recipes import Recipe
from factory.recipes.variants import drawn_parameters, levels_to_search, sample_key

SearchedLadders = dict[str, dict[int, LadderLevel]]  # by distortion and level


class Sample(NamedTuple):
    key: str
    steps: Steps
    parameters: list[float]
    image: Distorted
    checksum: str


def search_levels(
    recipe: Recipe, pixels: Pixels, reference: str, wanted: list[Steps]
) -> SearchedLadders:
    """Finds the parameter for each level of each distortion that the `wanted` images use."""
    scale = cache(partial(LevelScale, pixels))
    searched = {}
    for name, levels in levels_to_search(recipe, wanted).items():
        seed = step_seed(recipe.seed, reference, (), name)
        targets = [recipe.targets[level - 1] for level in levels]
        distortion = DISTORTIONS[name]
        quality = spent_on("metrics")(scale(distortion.sees_colour))
        ladder = find_ladder(distortion, pixels, seed, quality, targets, recipe.tolerance)
        searched[name] = dict(zip(levels, ladder, strict=True))
    for (name, level), parameter in drawn_parameters(wanted).items():
        searched.setdefault(name, {})[level] = LadderLevel(parameter)
    return searched


def rendered(
    recipe: Recipe, pixels: Pixels, wanted: list[Steps], searched: SearchedLadders
) -> Iterator[Sample]:
    reference = checksum(pixels)
    ladders = {d: {level: r.parameter for level, r in searched[d].items()} for d in searched}
    renderer = Renderer(pixels, reference, recipe.seed, ladders)
    for steps in wanted:
        image = renderer.render(steps)
        parameters = [ladders[name][level] for name, level in steps]
        yield Sample(sample_key(reference, steps), steps, parameters, image, checksum(image.pixels))


def ready_made(
    outputs: Iterable[Output], reference: Reference, held: Mapping[str, str], failed: list[Skipped]
) -> Iterator[Sample]:
    """Yields the outputs that the dataset lacks, and adds those that it cannot take to `failed`.

    `held` gives the checksum of each output that it has, by the folder's name.
    """
    for output in outputs:
        try:
            with memory_checked():
                sample = _read(output, reference)
            if held.get(output.distortion, sample.checksum) != sample.checksum:
                raise BadImage(
                    "has changed since it was stored, and a dataset's images never do; "
                    "give its folder a new name, or build a new dataset"
                )
        except (BadImage, OutOfMemory, MissingFile, AccessDenied) as error:
            cause = str(error).removeprefix(f"{output.file}: ")
            failed.append(Skipped(source=output.source, cause=cause))
        else:
            if output.distortion not in held:
                yield sample


def stored_again(
    rows: Iterable[Row], store: ImageStore, outputs: Sequence[Output], reference: Reference
) -> Iterator[Sample]:
    """The outputs that a damaged reference had, from its shard or else from their files."""
    for row in rows:
        (name,) = row["distortions"]
        try:
            image = store.image(row)
        except FactoryError:
            own = [output for output in outputs if output.distortion == name]
            sample = next(ready_made(own, reference, {}, []), None)
            if not sample or sample.checksum != row["checksum"]:
                raise FactoryError(
                    f"its output from {name} is damaged, and --outputs does not give that image"
                ) from None
            image = sample.image
        yield Sample(row["key"], ((name, READY_MADE),), [0.0], image, row["checksum"])


def _read(output: Output, reference: Reference) -> Sample:
    with spent_on("reading"):
        content = output.file.read()
    pixels = images.decode(content, output.file.name)
    if pixels.shape[:2] != (reference.height, reference.width):
        size = f"{reference.width}x{reference.height}"
        scaled = ", as this dataset has scaled it down" if reference.scaled_from else ""
        raise BadImage(f"size {dimensions(pixels)}, but its reference is {size}{scaled}")
    image = Distorted(pixels, PNG)
    with suppress(BadImage):  # its own bytes serve if a plain decoder gets the same from them
        plain = decode_stored(content)
        if plain.dtype == pixels.dtype and np.array_equal(plain, pixels):
            image = Distorted(content, encoding_of(content), pixels)
    # `publish` tells JPEG XL by its key, since such an image becomes a larger PNG there.
    word = _in_a_key(output.distortion) + "-jxl" * (image.encoding is JXL)
    key = sample_key(reference.id, ((word, READY_MADE),))
    return Sample(key, ((output.distortion, READY_MADE),), [0.0], image, checksum(pixels))


def _in_a_key(name: str) -> str:
    """A key may hold no dot or slash. The hash keeps apart the names that differ only in those."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:48]
    return name if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def scored_rows(
    pixels: Pixels, metrics: Sequence[str], samples: Iterable[Sample], shard: ShardWriter | None
) -> Iterator[dict[str, Any]]:
    """Scores each image, adds it to the shard if there is one, and yields its row."""
    reference = checksum(pixels)
    with spent_on("metrics"):
        scorer = Scorer(pixels, metrics)
    seen: dict[str, dict[str, float]] = {}  # level 1 often changes nothing, so images repeat
    for key, steps, parameters, image, own in each_spent_on("codecs", samples):
        if own not in seen:
            with spent_on("metrics"):
                seen[own] = scorer.score(image.pixels)
        with spent_on("codecs"):
            content = image.content
        fields = {
            "key": key,
            "reference": reference,
            "distortions": [name for name, _ in steps],
            "levels": [level for _, level in steps],
            "parameters": parameters,
            **seen[own],
        }
        offset = shard.add(key, image.encoding.suffix, content, fields) if shard else None
        yield {**fields, "offset": offset, "size": len(content), "checksum": own}
