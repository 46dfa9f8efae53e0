"""Estimates a build's time and size from a short trial of the real work. Nothing is written."""

import time
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from factory.basics.progress import SILENT, Progress
from factory.building.plan import check_dataset, make_plan, photograph_paths
from factory.building.reference_builder import search_levels, write_samples
from factory.building.scoring import score_on_cpu
from factory.building.survey import Photograph, load_reference
from factory.cluster import preflight
from factory.cluster.pools import open_pool
from factory.distortions.encodings import PNG
from factory.distortions.renderer import Steps
from factory.metrics import Scorer
from factory.recipes import Recipe
from factory.recipes.variants import variants
from factory.storage import Location, Where

_TRIAL_REFERENCES = 4
_TRIAL_IMAGES = 64
_TABLE_BYTES_AN_IMAGE = 170
_TAR_BYTES_AN_IMAGE = 1800


@dataclass(frozen=True)
class Estimate:
    """What a build would take."""

    references: int
    images: int
    bytes: float
    seconds: float
    workers: int
    unread: int = 0  # files that may hold photographs, and could not be read


def estimate(
    photographs: Where,
    root: Location,
    recipe: Recipe,
    workers: int | None,
    progress: Progress = SILENT,
) -> Estimate:
    """Estimates the time and size of the references that are not built yet."""
    paths = photograph_paths(photographs, root)
    recipe = check_dataset(root, recipe)
    started = time.monotonic()
    with open_pool(workers, progress) as pool:
        preflight.check_nodes(Location(paths[0].url), progress)
        plan = make_plan(pool, paths, root, recipe, set(), progress)
        todo = plan.to_render
        for entry in plan.survey.failed:
            progress.note(f"failed {entry.source}: {entry.cause}")
        unread = len(plan.survey.failed)
        planning = time.monotonic() - started
        workers = pool.size
        if not todo:
            return Estimate(0, 0, 0, planning, workers, unread)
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
    return Estimate(len(todo), images, size, planning + seconds, workers, unread)


def _area(photograph: Photograph) -> int:
    return photograph.reference.width * photograph.reference.height


def _trial(recipe: Recipe, photograph: Photograph) -> tuple[float, float]:
    """Renders a sample of one reference's images, and extrapolates its bytes and seconds."""
    location, reference = photograph
    pixels, _ = load_reference(location, reference.source, recipe.max_side)
    Scorer(pixels, recipe.scored_metrics).score(pixels)  # compiles the kernels, if need be
    wanted = variants(recipe, reference.id)
    started = time.monotonic()
    searched = search_levels(recipe, pixels, reference.id, wanted)
    seconds = time.monotonic() - started
    size = float(len(PNG.encode(pixels)) + len(wanted) * _TABLE_BYTES_AN_IMAGE)

    weights = _representative(wanted)
    started = time.monotonic()
    rows = write_samples(recipe, pixels, list(weights), searched, score_on_cpu, None)
    for weight, row in zip(weights.values(), rows, strict=True):
        seconds += weight * (time.monotonic() - started)
        size += weight * (row["size"] + _TAR_BYTES_AN_IMAGE) * (recipe.store == "images")
        started = time.monotonic()
    return size, seconds


def _representative(wanted: list[Steps]) -> dict[Steps, float]:
    """Samples the images, and weights each by the number that it stands for.

    Images that differ only in their last level share work in the build, so they are sampled
    together, from the middle of each chain of distortions.
    """
    if len(wanted) <= _TRIAL_IMAGES:
        return dict.fromkeys(wanted, 1.0)
    chains: dict[tuple[str, ...], list[Steps]] = defaultdict(list)
    for steps in wanted:
        chains[tuple(name for name, _ in steps)].append(steps)
    weights: dict[Steps, float] = {}
    for chain in chains.values():
        siblings = [steps for steps in chain if steps[:-1] == chain[len(chain) // 2][:-1]]
        weights |= dict.fromkeys(siblings, len(chain) / len(siblings))
    return dict(sorted(weights.items()))
