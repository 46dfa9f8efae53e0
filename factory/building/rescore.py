"""Scores a dataset's stored images with the metrics that they lack, on GPUs where those gain."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa

from factory.basics.progress import Progress
from factory.basics.text import counted
from factory.basics.timing import spent_on
from factory.cluster.outcomes import Failure, own_cpus
from factory.cluster.pool import Pool
from factory.dataset import layout, parts
from factory.dataset.shuffling import RUN
from factory.dataset.stores import ImageStore, Row, built_store
from factory.images.pixels import Pixels
from factory.labels.method_scorer import or_raise, score_images
from factory.metrics.catalogue import METRICS, fetch_weights
from factory.recipes import Recipe
from factory.storage import Location, prefetched

Wanted = tuple[str, list[str]]  # a reference, and its metrics


def later_metrics(recipe: Recipe, added: Sequence[str]) -> list[str]:
    """The metrics that are not computed as an image is made, and so have files of their own."""
    known = [name for name in recipe.scored_metrics if name in METRICS]
    return [*(name for name in known if METRICS[name].gains_from_gpu), *added]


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
    pool: Pool,
    root: Location,
    recipe: Recipe,
    missing: dict[str, list[str]],
    use_gpus: bool,
    progress: Progress,
) -> Iterator[tuple[str, Failure]]:
    """Computes and stores the `missing_scores`, and yields the references for which that fails."""
    metrics = {name for names in missing.values() for name in names}
    fetch_weights(metrics, progress)
    for_gpus = {name for name in metrics if METRICS[name].gains_from_gpu and use_gpus}
    for names, is_for_gpus in ((metrics - for_gpus, False), (for_gpus, True)):
        work = [(r, own) for r in missing if (own := [n for n in missing[r] if n in names])]
        if not work:
            continue
        if is_for_gpus:
            pool.use_gpus()
        score = partial(_score, root, recipe, is_for_gpus)
        yield from score_each(pool, score, work, "Scoring", progress)


def score_each(
    pool: Pool,
    score: Callable[[tuple[str, Any]], None],
    work: Sequence[tuple[str, Any]],
    title: str,
    progress: Progress,
) -> Iterator[tuple[str, Failure]]:
    """Runs `score` on each pair of a reference and its work, and yields the failed references."""
    on_gpus = 0
    with progress.stage(title, len(work), "references") as advance:
        for (reference, _), outcome in pool.map(score, work, lambda w: f"the reference {w[0]}"):
            if isinstance(outcome, Failure):
                yield reference, outcome
            on_gpus += pool.last_had_gpu
            advance(1)
    if on_gpus:
        progress.note(f"the GPUs scored {on_gpus:,} of {counted(len(work), 'reference')}")


def _score(root: Location, recipe: Recipe, use_gpu: bool, wanted: Wanted) -> None:
    reference, metrics = wanted
    facts, table, _ = parts.read_part(root, reference)
    metrics = parts.lacking(table, metrics)
    if not metrics:
        return
    store = built_store(root, facts.libraries, recipe)
    place = {"reference": reference, "shard": layout.shard_path(reference)}
    rows = [row | place for row in table.to_pylist()]
    todo = {row["checksum"]: row for row in rows if None in map(row.get, metrics)}
    images = _images(store, list(todo.values()))
    outcomes = score_images(store.reference(reference), images, metrics, {}, use_gpu)
    scores = dict(zip(todo, map(or_raise, outcomes), strict=True))
    for metric in metrics:
        column = [
            scores[row["checksum"]][metric] if row.get(metric) is None else row[metric]
            for row in rows
        ]
        content = parts.encode_table(pa.table({metric: pa.array(column, pa.float64())}))
        (root / layout.scores_path(metric, reference)).write(content)


def _images(store: ImageStore, rows: list[Row]) -> Iterator[Pixels]:
    """Reads neighbouring images in one request, and decodes them on all of this worker's CPUs."""
    runs = (rows[first : first + RUN] for first in range(0, len(rows), RUN))
    read = prefetched(spent_on("reading")(store.fetch), runs, threads=1)
    decoded = prefetched(spent_on("codecs")(store.image), chain.from_iterable(read), own_cpus())
    return (image.pixels for image in decoded)
