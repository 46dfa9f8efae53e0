"""`evaluate`."""

from collections.abc import Callable, Iterable, Mapping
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
from iqa_factory._dataset import DatasetOrPlace, root_of

if TYPE_CHECKING:
    from models import methods
else:
    methods = _models.module("methods")


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found. Each record has the keys that `evaluate --json` prints."""

    records: list[Record]  # for each database, subset and method


def evaluate(
    databases: DatasetOrPlace | Iterable[DatasetOrPlace],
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
    """Compares metrics and models with people's ratings, or with a factory dataset's labels.

    Args:
        databases: rated databases, as folders or tables; or factory datasets.
        method: the metrics, "sqb", or models to compare.
        direction: which of a table's scores are better, where it does not say.
        images: where a table's paths start. By default, beside it.
        column: a table's columns by their roles, such as {"score": "rating"}.
        plots: of rated databases, a folder for each method's scatter plot.
        split: of factory datasets, the images to use.
        gmad: of factory datasets, a folder for the pairs on which the methods disagree most.
        no_p_test: of factory datasets, leave out the P test, whose metrics take time.
        plugin: modules or files that register your own distortions and metrics.
        on_result: is called with each database's records, as they come.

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
    given = databases if isinstance(databases, Iterable) else [databases]
    places = [databases] if isinstance(databases, str) else list(map(root_of, given))
    opened = [
        DatasetReader(where)
        if is_dataset(Location.of(where))
        else open_database(where, direction, optional(images), column)
        for where in dict.fromkeys(places)
    ]
    are_datasets = [isinstance(each, DatasetReader) for each in opened]
    if gmad and not (any(are_datasets) and len(chosen.names) > 1):
        raise UsageError("--gmad needs a factory dataset, and two methods or more")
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
