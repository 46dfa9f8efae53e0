"""`evaluate`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from factory.basics.console import ConsoleProgress
from factory.basics.errors import Incomplete, UsageError
from factory.dataset.detection import is_dataset
from factory.dataset.reader import DatasetReader
from factory.evaluation.comparison import Record, weighted_averages
from factory.evaluation.run import Prepared, Request, on_dataset, on_rated, prepare
from factory.evaluation.subsets import ALL, check_subsets
from factory.evaluation.tables import paper_tables
from factory.rated.databases import RatedDatabase, open_database
from factory.report.tables import writer_for
from factory.storage import Location
from iqa_factory._arguments import Place, Places, listed, load_plugins, optional
from iqa_factory._dataset import Datasets, roots_of
from iqa_factory._flags import Flag, checked
from iqa_factory._methods import AnyMethods, methods_of


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found. Each record has the keys that `evaluate --json` prints."""

    records: list[Record]  # a dictionary for each database, subset and method


@checked
def evaluate(
    databases: Datasets,
    *,
    method: Annotated[AnyMethods, Flag("[NAME=]METHOD")],
    subset: Mapping[str, str | Iterable[str]] | None = None,
    out: Annotated[Place | None, Flag("FILE")] = None,
    direction: Literal["higher", "lower"] | None = None,
    images: Annotated[Place | None, Flag("DIR")] = None,
    column: Mapping[str, str] | None = None,
    plots: Annotated[Place | None, Flag("DIR")] = None,
    split: Literal["train", "validation", "test", "all"] = "test",
    gmad: Annotated[Place | None, Flag("DIR")] = None,
    no_p_test: bool = False,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
    on_result: Callable[[list[Record]], None] | None = None,
) -> Evaluation:
    """Compares metrics and models with people's ratings, or with a built dataset's labels.

    A method may also be a function of an image, or of an image and its reference. It gets RGB uint8
    arrays, and returns a number where higher is better. A dictionary gives the methods names.

    Args:
        databases: Rated databases, as folders or tables; or built datasets.
        method: A metric, `sqb`, a shipped model's name, a run's folder or a model file. Or
            scores from elsewhere, as `NAME=scores.csv`, with `:lower` after it if lower is better.
            `NAME=` can name any other method too.
        subset: For rated databases, also give the figures for these distortions together, under
            this name.
        out: Write the figures and F-tests as a paper's tables, into this .csv, .md or .tex file.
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
    load_plugins(plugin)
    tables = Location.of(out) if out else None
    write = tables and writer_for(tables)
    subsets = {name: listed(members) for name, members in (subset or {}).items()}
    methods = methods_of(method)
    request = Request(methods, subsets, optional(plots), split, not no_p_test, optional(gmad))
    opened = [
        DatasetReader(where)
        if is_dataset(Location.of(where))
        else open_database(where, direction, optional(images), column)
        for where in roots_of(databases)
    ]
    _check(request, opened, tables)
    progress = ConsoleProgress()
    ready = [
        prepare(each, methods, progress) if isinstance(each, RatedDatabase) else each
        for each in opened
    ]
    result = Evaluation([])

    def add(records: list[Record]) -> None:
        result.records.extend(records)
        if on_result and records:
            on_result(records)

    with_people: list[Record] = []
    problems: list[str] = []
    for number, each in enumerate(ready, 1):
        if isinstance(each, Prepared):
            records, own_problems = on_rated(each, request, number, progress)
            with_people += records
            problems += own_problems
        else:
            records = on_dataset(each, request, number, progress)
        add(records)
    add([record for name in (ALL, *subsets) for record in weighted_averages(with_people, name)])
    laid_out = paper_tables(result.records, methods.names, list(subsets))
    if tables and write and laid_out:
        tables.write(write(laid_out).encode())
    if problems:
        raise Incomplete(problems[0], result, problems)
    return result


def _check(
    request: Request, opened: list[DatasetReader | RatedDatabase], out: Location | None
) -> None:
    rated = [each for each in opened if isinstance(each, RatedDatabase)]
    if request.gmad and not (len(opened) > len(rated) and len(request.methods.names) > 1):
        raise UsageError("--gmad needs a built dataset, and two methods or more")
    if request.plots and not rated:
        raise UsageError("--plots needs a rated database")
    check_subsets(request.subsets, rated)
    if out:
        out.check_reachable()
        scores = (table.origin for table in request.methods.tables.values())
        if any(map(out.is_same, [*scores, *(database.file for database in rated)])):
            raise UsageError(f"{out}: is one of the inputs, which --out would replace")
