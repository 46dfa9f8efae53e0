"""Scores a finished dataset's images with further metrics, without repeating the level search."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from factory.basics.progress import Progress
from factory.cluster.pool import Pool
from factory.dataset import layout, parts
from factory.dataset.stores import built_store
from factory.metrics import Scorer
from factory.recipes import Recipe
from factory.storage import Location


def missing_scores(
    root: Location, references: Sequence[str], metrics: Sequence[str]
) -> dict[str, list[str]]:
    """Lists, for each reference, those of the metrics that have no scores for it yet."""
    missing = defaultdict(list)
    for metric in metrics:
        for reference in sorted(set(references) - parts.stems(root / layout.SCORES / metric)):
            missing[reference].append(metric)
    return missing


def add_scores(
    pool: Pool, root: Location, recipe: Recipe, missing: dict[str, list[str]], progress: Progress
) -> None:
    """Computes and stores the `missing_scores`."""
    with progress.stage("Scoring", len(missing), "references") as advance:
        score = partial(_score, root, recipe)
        for _ in pool.map_all(score, missing.items(), lambda wanted: f"the reference {wanted[0]}"):
            advance(1)


def _score(root: Location, recipe: Recipe, wanted: tuple[str, list[str]]) -> None:
    reference, metrics = wanted
    facts, rows, _ = parts.read_part(root, reference)
    store = built_store(root, facts.libraries, recipe)
    scorer = Scorer(store.reference(reference), metrics)
    place = {"reference": reference, "shard": layout.shard_path(reference)}
    scores = pa.Table.from_pylist(
        [scorer.score(store.image(row | place).pixels) for row in rows.to_pylist()]
    )
    for metric in metrics:
        (root / layout.scores_path(metric, reference)).write(
            parts.encode_table(scores.select([metric]))
        )
