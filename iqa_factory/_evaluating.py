"""`evaluate`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from factory.basics.console import ConsoleProgress
from factory.basics.errors import Incomplete, UsageError
from factory.dataset.manifest import SPLITS, is_dataset
from factory.dataset.reader import DatasetReader
from factory.evaluation.comparison import Record, weighted_averages
from factory.evaluation.run import Methods, on_dataset, on_rated
from factory.labels.rated_scores import SQB
from factory.rated.databases import DIRECTIONS, open_database
from factory.storage import Location, redact
from iqa_factory import _models
from iqa_factory._arguments import Place, Places, check_choice, listed, load_plugins, optional
from iqa_factory._dataset import Datasets, roots_of

if TYPE_CHECKING:
    from models import methods
else:
    methods = _models.module("methods")


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found. Each record has the keys that `evaluate --json` prints."""

    records: list[Record]  # a dictionary for each database, subset and method


def evaluate(
    databases: Datasets,
    *,
    method: Places,
    direction: Literal["higher", "lower"] | None = None,
    images: Place | None = None,
    column: Mapping[str, str] | None = None,
    plots: Place | None = None,
    split: Literal["train", "validation", "test", "all"] = "test",
    gmad: Place | None = None,
    no_p_test: bool = False,
    plugin: Places | None = None,
    on_result: Callable[[list[Record]], None] | None = None,
) -> Evaluation:
    """Compares metrics and models with people's ratings, or with a built dataset's labels.

    Args:
        databases: Rated databases, as folders or tables; or built datasets.
        method: A metric, `sqb`, a shipped model's name, a run's folder or a model file.
        direction: Whether higher or lower ratings are better, for a table that does not say.
        images: The folder that a table's image paths are relative to. By default, the table's own.
        column: Says which of a table's columns holds the `image`, `score`, `reference` or
            `distortion`.
        plots: For rated databases, save each method's scatter plot in this folder.
        split: For built datasets, the images to use. By default, `test`.
        gmad: For built datasets, save the pairs of images on which the methods disagree most in
            this folder.
        no_p_test: For built datasets, leave out the P-test, whose metrics take time.
        plugin: A module or file that registers your own distortions, metrics or networks.
        on_result: A function that is called with each database's records.

    Example:
        >>> first = iqa.evaluate("set", method="psnr", split="all", no_p_test=True).records[0]
        >>> first["method"], first["n"]
        ('psnr', 18)
    """
    check_choice(DIRECTIONS, direction=direction)
    check_choice((*SPLITS, "all"), split=split)
    load_plugins(plugin)
    names = listed(method)
    if not names:
        raise UsageError("give at least one method")
    chosen = Methods(list(dict.fromkeys(map(redact, names))), *methods.split_methods(names, [SQB]))
    opened = [
        DatasetReader(where)
        if is_dataset(Location.of(where))
        else open_database(where, direction, optional(images), column)
        for where in roots_of(databases)
    ]
    are_datasets = [isinstance(each, DatasetReader) for each in opened]
    if gmad and not (any(are_datasets) and len(chosen.names) > 1):
        raise UsageError("--gmad needs a built dataset, and two methods or more")
    if plots and all(are_datasets):
        raise UsageError("--plots needs a rated database")
    result = Evaluation([])

    def add(records: list[Record]) -> None:
        result.records.extend(records)
        if on_result and records:
            on_result(records)

    progress = ConsoleProgress()
    with_people: list[Record] = []
    problems: list[str] = []
    for number, each in enumerate(opened, 1):
        if isinstance(each, DatasetReader):
            add(on_dataset(each, split, chosen, not no_p_test, optional(gmad), number, progress))
            continue
        records, own_problems = on_rated(each, chosen, optional(plots), number, progress)
        add(records)
        with_people += records
        problems += own_problems
    add(weighted_averages(with_people))
    if problems:
        raise Incomplete(problems[0], result, problems)
    return result
