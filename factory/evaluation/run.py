"""Evaluates some methods on one rated database, or on one factory dataset."""

from collections.abc import Mapping
from dataclasses import dataclass

from factory.basics.progress import Progress
from factory.basics.text import counted, file_name
from factory.dataset.reader import DatasetReader
from factory.evaluation.comparison import Record, compare_methods
from factory.labels.direction import warn_if_reversed
from factory.labels.method_scorer import QualityModel
from factory.labels.rated_scores import score_database
from factory.rated.databases import RatedDatabase
from factory.storage import Location


@dataclass(frozen=True)
class Methods:
    """The metrics and models to evaluate."""

    names: list[str]  # in the order given
    metrics: list[str]
    models: Mapping[str, QualityModel]


def on_rated(
    database: RatedDatabase, methods: Methods, plots: str | None, number: int, progress: Progress
) -> tuple[list[Record], list[str]]:
    """Evaluates on a rated database. Returns the records, and messages about missing scores."""
    has_references = any(rated.reference for rated in database.images)
    metrics = methods.metrics if has_references else []
    models = {n: j for n, j in methods.models.items() if has_references or not j.needs_reference}
    names = [name for name in methods.names if name in metrics or name in models]
    problems = []
    if left_out := [name for name in methods.names if name not in names]:
        problems.append(f"{database.name}: has no reference images for {', '.join(left_out)}")
    if not names:
        return [], problems
    scored = score_database(database, metrics, models, progress)
    if scored.unreadable:
        problems.append(f"{database.name}: {counted(scored.unreadable, 'image')} had no score")
    present = len(scored.database.images)
    if present < database.listed:
        progress.note(f"{database.name}: evaluating {present} of {database.listed} images")
    warn_if_reversed(scored.database, scored.scores, progress)
    if plots:
        from factory.report.scatter import scatter_plot  # Matplotlib is slow to import

        for count, method in enumerate(names, 1):
            words = f"{number}.{count}", *(Location.of(n).name for n in (database.name, method))
            (Location.of(plots) / f"{file_name(words)}.png").write(scatter_plot(scored, method))
    return compare_methods(scored, names), problems


def on_dataset(
    dataset: DatasetReader,
    split: str,
    methods: Methods,
    p_test: bool,
    gmad: str | None,
    number: int,
    progress: Progress,
) -> list[Record]:
    """Evaluates on one split of a factory dataset, and writes the gMAD pictures if asked."""
    from factory.evaluation.gmad_pictures import write_competition  # these are slow to import
    from factory.evaluation.records import dataset_records
    from factory.evaluation.scores import score_split

    scored = score_split(dataset, split, methods.metrics, methods.models, progress, p_test)
    if not dataset.manifest.has_references:
        lacking = "D and P" if p_test and scored.trusted is None else "D"
        progress.note(
            f"{dataset.root}: this publication has no references, which {lacking} would need"
        )
    if gmad:
        write_competition(scored, methods.names, Location.of(gmad), str(number))
    return dataset_records(scored, methods.names)
