"""What a build would take, from a short trial of the real work. Nothing is written."""

import os
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from factory import cluster, preflight
from factory.build.plan import check_locations, make_plan
from factory.build.scoring import score_here
from factory.build.survey import Photograph, load_reference
from factory.build.unit import search_levels, write_samples
from factory.dataset.shards import ShardWriter
from factory.distortions.encodings import PNG
from factory.distortions.renderer import Steps
from factory.metrics import Scorer
from factory.pool import Pool
from factory.progress import SILENT, Progress
from factory.recipes import Recipe
from factory.recipes.variants import variants
from factory.storage import Location

_TRIAL_REFERENCES = 4
_TRIAL_IMAGES = 160
_TABLE_BYTES_AN_IMAGE = 170


@dataclass(frozen=True)
class Estimate:
    references: int
    images: int
    bytes: float
    seconds: float
    workers: int


def estimate(
    source: Location,
    root: Location,
    recipe: Recipe,
    workers: int | None,
    progress: Progress = SILENT,
) -> Estimate:
    """For the references that are still to do."""
    check_locations(source, root, recipe)
    started = time.monotonic()
    with cluster.connected(), Pool(workers) as pool:
        preflight.check_nodes(source)
        todo = make_plan(pool, source, root, recipe, set(), progress).to_render
        planning, workers = time.monotonic() - started, pool.size
        if not todo:
            return Estimate(0, 0, 0, planning, workers)
        by_area = sorted(todo, key=_area)
        picks = (np.arange(_TRIAL_REFERENCES) + 0.5) / _TRIAL_REFERENCES * len(todo)
        tried = [by_area[index] for index in np.unique(picks.astype(int))]
        costs = np.zeros(2)
        with progress.stage("Trying", len(tried), "references") as advance:
            for _, cost in pool.map_all(partial(_trial, recipe), tried):
                costs += cost
                advance(1)
    size, seconds = costs * sum(map(_area, todo)) / sum(map(_area, tried))
    # The last round takes a whole reference's time, however few workers it occupies.
    seconds *= -(-len(todo) // workers) / len(todo)
    images = len(todo) * len(variants(recipe, todo[0].reference.id))
    return Estimate(len(todo), images, size, planning + seconds, workers)


def _area(photograph: Photograph) -> int:
    return photograph.reference.width * photograph.reference.height


def _trial(recipe: Recipe, photograph: Photograph) -> tuple[float, float]:
    """One reference's bytes and seconds."""
    location, reference = photograph
    pixels, _ = load_reference(location, reference.source, recipe.max_side)
    Scorer(pixels, recipe.scored_metrics).score(pixels)  # compiles the kernels, if need be
    wanted = variants(recipe, reference.id)
    tried = _representative(wanted)
    started = time.monotonic()
    rungs = search_levels(recipe, pixels, reference.id, wanted)
    searched = time.monotonic()
    with Path(os.devnull).open("wb") as nowhere:
        shard = ShardWriter(nowhere)
        count = sum(1 for _ in write_samples(recipe, pixels, tried, rungs, score_here, shard))
    scale = len(wanted) / count
    size = shard.size * scale + len(PNG.encode(pixels)) + len(wanted) * _TABLE_BYTES_AN_IMAGE
    return size, searched - started + (time.monotonic() - searched) * scale


def _representative(wanted: list[Steps]) -> list[Steps]:
    """Evenly spaced runs of neighbours, which share work as they do in the build."""
    run, every = 16, -(-len(wanted) // _TRIAL_IMAGES)
    return [steps for n, steps in enumerate(wanted) if n // run % every == every // 2]
