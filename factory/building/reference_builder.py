"""The unit of work: builds one reference's shard and part file from its photograph."""

import socket
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from factory import images
from factory.basics import libraries
from factory.basics.errors import BadImage, FactoryError, MissingFile, StorageError
from factory.basics.timing import each_spent_on, spent_on
from factory.building import legacy
from factory.building.offloading import Offloader
from factory.building.scoring import RenderedImage, ScoringBackend
from factory.building.search import LadderLevel, find_ladder
from factory.building.survey import Photograph, load_reference
from factory.dataset import layout, parts
from factory.dataset.manifest import FileRecord
from factory.dataset.shards import ShardWriter
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import PNG
from factory.distortions.renderer import Ladders, Renderer, Steps, step_seed
from factory.images.pixels import Pixels, checksum
from factory.metrics.level_scale import LevelScale
from factory.recipes import Recipe
from factory.recipes.variants import drawn_parameters, levels_to_search, sample_key, variants
from factory.storage import Location
from factory.storage.lease import Lease

SearchedLadders = dict[str, dict[int, LadderLevel]]  # by distortion and level


@dataclass(frozen=True)
class ReferenceBuilder:
    """Builds one reference, and is safe to retry. With CPU scoring, its output is deterministic."""

    source: Location
    root: Location
    recipe: Recipe
    lease: Lease
    dispatcher: Any = None  # the `Dispatcher` actor, if GPUs are used

    @spent_on("writing")  # whatever is not counted as something else
    def __call__(self, photograph: Photograph) -> set[str]:
        """Returns the names of the backends that computed the scores."""
        with spent_on("reading"):
            self.lease.check()
            pixels = self._pixels(photograph)
        name = photograph.reference.id
        scoring = Offloader(self.dispatcher)
        with spent_on("codecs"):
            wanted = variants(self.recipe, name)
            searched = search_levels(self.recipe, pixels, name, wanted)
        samples = partial(write_samples, self.recipe, pixels, wanted, searched, scoring)
        if self.recipe.store == "recipes":
            rows = list(samples(None))
            files = {}
        else:
            with (self.root / layout.shard_path(name)).writing() as stream:
                shard = ShardWriter(stream)
                rows = list(samples(shard))
                files = {layout.shard_path(name): FileRecord.of(shard.finish())}
        self.lease.check()
        path = layout.reference_path(name)
        files[path] = FileRecord.of((self.root / path).write(PNG.encode(pixels)))
        facts = parts.PartMetadata(
            reference=photograph.reference.model_copy(update={"images": len(rows)}),
            ladders=[(d, level, *found) for d in searched for level, found in searched[d].items()],
            files=files,
            libraries=libraries.versions() | {"scoring": ", ".join(sorted(scoring.used))},
        )
        part = parts.encode_part(facts, rows, self.recipe.scored_metrics)
        (self.root / layout.part_path(name)).write(part)
        return scoring.used

    def _pixels(self, photograph: Photograph) -> Pixels:
        location, reference = photograph
        try:
            if location == self.root / layout.reference_path(reference.id):
                pixels = images.load(location)
            else:
                pixels, _ = load_reference(location, reference.source, self.recipe.max_side)
                if checksum(pixels) != reference.id and legacy.is_from_first_release(reference):
                    pixels = legacy.load_as_first_released(location, self.recipe.max_side)
        except (BadImage, MissingFile):
            if not self.source.exists():  # on a node that joined after the first checks
                raise StorageError(
                    f"{self.source}: not found from {socket.gethostname()}"
                ) from None
            raise FactoryError(f"{location} is gone, or no longer readable") from None
        if checksum(pixels) != reference.id:
            raise FactoryError(f"{location} has changed since it was checked")
        return pixels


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


def write_samples(
    recipe: Recipe,
    pixels: Pixels,
    wanted: list[Steps],
    searched: SearchedLadders,
    scoring: ScoringBackend,
    shard: ShardWriter | None,
) -> Iterator[dict[str, Any]]:
    """Renders and scores each image, adds it to the shard if there is one, and yields its row."""
    reference = checksum(pixels)
    ladders: Ladders = {
        d: {level: r.parameter for level, r in searched[d].items()} for d in searched
    }
    renderer = Renderer(pixels, reference, recipe.seed, ladders)
    distorted = ((steps, renderer.render(steps)) for steps in wanted)
    rendered = (RenderedImage(steps, image, checksum(image.pixels)) for steps, image in distorted)
    scored = scoring(pixels, recipe.scored_metrics, each_spent_on("codecs", rendered))
    for (steps, image, pixel_checksum), scores in scored:
        with spent_on("codecs"):
            content = image.content
        key = sample_key(reference, steps)
        fields = {
            "key": key,
            "reference": reference,
            "distortions": [name for name, _ in steps],
            "levels": [level for _, level in steps],
            "parameters": [ladders[name][level] for name, level in steps],
            **scores,
        }
        offset = shard.add(key, image.encoding.suffix, content, fields) if shard else None
        yield {**fields, "offset": offset, "size": len(content), "checksum": pixel_checksum}
