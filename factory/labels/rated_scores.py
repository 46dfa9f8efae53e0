"""Scores a rated database's images, with metrics and models together."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from factory import images
from factory.basics.errors import BadImage, FactoryError
from factory.basics.progress import SILENT, Progress
from factory.basics.threads import share_cores
from factory.images.pixels import Pixels
from factory.labels import fusion
from factory.labels.method_scorer import QualityModel, score_images
from factory.metrics.catalogue import are_built_in, fetch_weights
from factory.metrics.level_scale import level_quality
from factory.rated.databases import RatedDatabase, RatedImage
from factory.recipes.schema import LEVEL_METRIC, Fusion
from factory.storage import prefetched

SQB = "sqb"
_GROUP = 32  # images of one reference that a thread scores together


class ScoredDatabase(NamedTuple):
    """A rated database with each method's scores, in the order of its images."""

    database: RatedDatabase  # with only the images that every method scored
    scores: dict[str, np.ndarray]  # by metric or model, each in its own direction
    unreadable: int


def score_database(
    database: RatedDatabase,
    metrics: Sequence[str],
    models: Mapping[str, QualityModel],
    progress: Progress = SILENT,
) -> ScoredDatabase:
    """Scores every usable image. The metric "sqb" is fused over this database alone."""
    if not (metrics or models):
        return ScoredDatabase(database, {}, 0)
    fused = [*Fusion().metrics, LEVEL_METRIC] if SQB in metrics else []
    computed = [name for name in dict.fromkeys([*metrics, *fused]) if name != SQB]
    with_reference = bool(computed) or any(model.needs_reference for model in models.values())
    usable = [rated for rated in database.images if rated.reference or not with_reference]
    if not usable:
        raise FactoryError(f"{database.name}: has no reference images, which the metrics need")
    by_reference = defaultdict(list)
    for rated in usable:
        by_reference[rated.reference if with_reference else None].append(rated)
    groups = [g[n : n + _GROUP] for g in by_reference.values() for n in range(0, len(g), _GROUP)]

    fetch_weights(computed, progress)
    score_group = partial(_score_group, computed, models, with_reference, progress.note)
    rows: dict[RatedImage, dict[str, float]] = {}
    with (
        share_cores(len(groups) if are_built_in(computed) else 1) as threads,
        progress.stage(f"Scoring {database.name}", len(usable), "images") as advance,
    ):
        for group, scored in zip(groups, prefetched(score_group, groups, threads), strict=True):
            rows |= scored
            advance(len(group))
    kept = [rated for rated in usable if rated in rows]
    if not kept:
        raise FactoryError(f"{database.name}: none of its images could be scored")
    scores = {name: np.array([rows[r][name] for r in kept]) for name in [*computed, *models]}
    if fused:
        quality = level_quality(scores[LEVEL_METRIC])
        scores[SQB] = fusion.fuse(scores, Fusion(), slice(None), quality).sqb
    return ScoredDatabase(replace(database, images=kept), scores, len(usable) - len(kept))


def _score_group(
    metrics: Sequence[str],
    models: Mapping[str, QualityModel],
    with_reference: bool,
    note: Callable[[str], None],
    group: list[RatedImage],
) -> dict[RatedImage, dict[str, float]]:
    file = group[0].reference if with_reference else None
    rows = {}
    try:
        reference = images.decode(file.read(), file.name) if file else None
        outcomes = score_images(reference, map(_decoded, group), metrics, models)
        for rated, outcome in zip(group, outcomes, strict=True):
            if isinstance(outcome, BadImage):
                note(f"error: {rated.image}: {outcome}")
            else:
                rows[rated] = outcome
    except BadImage as error:
        note(f"error: {file}: {error}")
    return rows


def _decoded(rated: RatedImage) -> Pixels | BadImage:
    try:
        return images.decode(rated.image.read(), rated.image.name)
    except BadImage as error:
        return error
