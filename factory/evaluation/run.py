"""Evaluates some methods on one rated database, or on one factory dataset."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from factory.basics.errors import FactoryError
from factory.basics.progress import Progress
from factory.basics.text import counted, file_name
from factory.dataset.reader import DatasetReader
from factory.evaluation.comparison import Record, compare_methods
from factory.evaluation.methods import Methods
from factory.evaluation.subsets import Subsets
from factory.labels.direction import warn_if_reversed
from factory.labels.rated_scores import score_database
from factory.rated.databases import RatedDatabase, RatedImage
from factory.storage import Location


@dataclass(frozen=True)
class Request:
    """What is asked of every database."""

    methods: Methods
    subsets: Subsets
    plots: str | None
    split: str
    p_test: bool
    gmad: str | None


class Prepared(NamedTuple):
    """A rated database, with the methods that apply to it and the images that they all cover."""

    database: RatedDatabase
    methods: Methods
    given: dict[str, dict[RatedImage, float]]  # the scores from tables, by method
    problems: list[str]


def prepare(database: RatedDatabase, methods: Methods, progress: Progress) -> Prepared:
    """It scores nothing, so that a mistake in any table is found before the slow work."""
    problems = []
    needing = list(filter(methods.needs_reference, methods.names))
    if needing and not any(rated.reference for rated in database.images):
        problems.append(f"{database.name}: has no reference images for {', '.join(needing)}")
        methods = methods.without(needing)
    given = {}
    is_covered = np.ones(len(database.images), bool)
    for name, table in methods.tables.items():
        paths = [str(rated.image) for rated in database.images]
        scores, own_problems, elsewhere = table.scores_of(paths)
        problems += own_problems
        if elsewhere:
            taken = f"taking its rows under {elsewhere!r} for the images of {database.name}"
            progress.note(f"warning: {table.origin}: {taken}")
        if (has_score := np.isfinite(scores)).any():
            given[name] = dict(zip(database.images, scores.tolist(), strict=True))
            is_covered &= has_score
    if not is_covered.any():
        raise FactoryError(f"{database.name}: no image has a score in all of {', '.join(given)}")
    database = replace(database, images=list(compress(database.images, is_covered)))
    return Prepared(database, methods.without(methods.tables.keys() - given), given, problems)


def on_rated(
    prepared: Prepared, request: Request, number: int, progress: Progress
) -> tuple[list[Record], list[str]]:
    """Evaluates on a rated database. Returns the records, and messages about missing scores."""
    database, methods, given, problems = prepared
    if not methods.names:
        return [], problems
    database, computed, unreadable = score_database(
        database, methods.metrics, methods.models, progress
    )
    if unreadable:
        problems = [*problems, f"{database.name}: {counted(unreadable, 'image')} had no score"]
    present = len(database.images)
    if present < database.listed:
        progress.note(f"{database.name}: evaluating {present} of {database.listed} images")
    raw = {
        name: np.array([given[name][rated] for rated in database.images])
        if name in given
        else computed[methods.column_of(name)]
        for name in methods.names
    }
    scores = {name: methods.sign(name) * own for name, own in raw.items()}
    warn_if_reversed(database, scores, progress)
    if request.plots:
        from factory.report.scatter import scatter_plot  # Matplotlib is slow to import

        for count, (name, own) in enumerate(raw.items(), 1):
            words = f"{number}.{count}", *(Location.of(n).name for n in (database.name, name))
            picture = Location.of(request.plots) / f"{file_name(words)}.png"
            picture.write(scatter_plot(database, name, own))
    return compare_methods(database, scores, request.subsets), problems


def on_dataset(
    dataset: DatasetReader, request: Request, number: int, progress: Progress
) -> list[Record]:
    """Evaluates on one split of a factory dataset, and writes the gMAD pictures if asked."""
    from factory.evaluation.gmad_pictures import write_competition  # these are slow to import
    from factory.evaluation.records import dataset_records
    from factory.evaluation.scores import score_split

    scored = score_split(dataset, request.split, request.methods, progress, request.p_test)
    if not dataset.manifest.has_references:
        lacking = "D and P" if request.p_test and scored.trusted is None else "D"
        progress.note(
            f"{dataset.root}: this publication has no references, which {lacking} would need"
        )
    if request.gmad:
        write_competition(scored, request.methods, Location.of(request.gmad), str(number))
    return dataset_records(scored)
