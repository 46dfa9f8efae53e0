"""Estimates a build's time and size from a short trial of the real work. Nothing is written."""

import time
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import chain, repeat

import numpy as np

from factory.basics.progress import SILENT, Progress
from factory.building import samples
from factory.building.outputs import OutputFolders
from factory.building.plan import check_dataset, make_plan, photograph_paths
from factory.building.reference_builder import Assignment
from factory.building.reference_scores import LoadModel, Model, scorer_for_build
from factory.building.survey import load_reference
from factory.cluster.pools import open_pool
from factory.dataset import layout
from factory.dataset.manifest import Manifest
from factory.distortions.encodings import PNG
from factory.distortions.renderer import Steps
from factory.metrics import Scorer
from factory.metrics.catalogue import fetch_weights
from factory.recipes import Recipe
from factory.recipes.variants import variants
from factory.storage import Location, Where
from factory.storage.documents import read_document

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
    unread: int = 0  # files that could not be read, and outputs that have no reference


def estimate(
    photographs: Where,
    root: Location,
    recipe: Recipe,
    load_model: LoadModel,
    outputs: OutputFolders,
    workers: int | None,
    progress: Progress = SILENT,
) -> Estimate:
    """Estimates the time and size of the images that are not built yet, without GPUs."""
    paths = photograph_paths(photographs, root)
    recipe = check_dataset(root, recipe, bool(outputs.by_name))
    fetch_weights(recipe.scored_metrics, progress)
    previous = read_document(Manifest, root / layout.MANIFEST)
    scorer = scorer_for_build(root, recipe, load_model, previous)
    started = time.monotonic()
    with open_pool(workers, progress) as pool:
        pool.check_nodes(Location(paths[0].url))
        plan = make_plan(pool, paths, outputs, root, recipe, set(), progress)
        todo = [*map(plan.assignment, plan.to_render), *plan.extensions]
        planning = time.monotonic() - started
        workers = pool.size
        if not todo:
            return Estimate(0, 0, 0, planning, workers, len(plan.failed))
        model = scorer.model_for(plan.references) if scorer else None
        each = len(variants(recipe, todo[0].photograph.reference.id))

        def pixels(work: Assignment) -> int:
            reference = work.photograph.reference
            return reference.width * reference.height * work.images(each)

        by_size = sorted(todo, key=pixels)
        picks = (np.arange(_TRIAL_REFERENCES) + 0.5) / _TRIAL_REFERENCES * len(todo)
        tried = [by_size[index] for index in np.unique(picks.astype(int))]
        costs = np.zeros(2)
        with progress.stage("Trying", len(tried), "references") as advance:
            for _, cost in pool.map_all(partial(_trial, recipe, model), tried):
                costs += cost
                advance(1)
    size, seconds = costs * sum(map(pixels, todo)) / max(sum(map(pixels, tried)), 1)
    # The last round takes a whole reference's time, however few workers it occupies.
    seconds *= -(-len(todo) // workers) / len(todo)
    images = sum(work.images(each) for work in todo) + bool(scorer) * len(plan.to_render)
    return Estimate(len(todo), images, size, planning + seconds, workers, len(plan.failed))


def _trial(recipe: Recipe, model: Model | None, work: Assignment) -> tuple[float, float]:
    """Makes a sample of one reference's images, and extrapolates its bytes and seconds."""
    location, reference = work.photograph
    pixels, _ = load_reference(location, reference.source, recipe.max_side)
    Scorer(pixels, recipe.scored_metrics).score(pixels)  # compiles the kernels, if need be
    wanted = [] if work.is_extension else variants(recipe, reference.id)
    started = time.monotonic()
    if model and not work.is_extension:
        model.score(pixels)
    searched = samples.search_levels(recipe, pixels, reference.id, wanted) if wanted else {}
    seconds = time.monotonic() - started
    size = 0.0 if work.is_extension else float(len(PNG.encode(pixels)))

    weights = _representative(wanted)
    rendered = samples.rendered(recipe, pixels, list(weights), searched)
    made = chain(rendered, samples.ready_made(work.outputs, reference, {}, []))
    started = time.monotonic()
    rows = samples.scored_rows(pixels, recipe.scored_metrics, made, None)
    for row, weight in zip(rows, chain(weights.values(), repeat(1.0)), strict=False):
        seconds += weight * (time.monotonic() - started)
        stored = (row["size"] + _TAR_BYTES_AN_IMAGE) * (recipe.store == "images")
        size += weight * (stored + _TABLE_BYTES_AN_IMAGE)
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
    for own in chains.values():
        siblings = [steps for steps in own if steps[:-1] == own[len(own) // 2][:-1]]
        weights |= dict.fromkeys(siblings, len(own) / len(siblings))
    return dict(sorted(weights.items()))
