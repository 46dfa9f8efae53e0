"""How well metrics and models agree with people, or hold up on a factory dataset."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from factory.basics.console import ConsoleProgress, warn
from factory.basics.errors import UsageError
from factory.basics.text import file_name
from jobs.console import say_json
from jobs.figures import show_agreement
from jobs.job import INCOMPLETE, Job, database_options, json_option, plugin_option

if TYPE_CHECKING:
    from factory import Dataset
    from factory.evaluation.comparison import Record
    from factory.rated.databases import RatedDatabase
    from models import TrainedModel


@dataclass(frozen=True)
class Methods:
    names: list[str]  # in the order given
    metrics: list[str]
    judges: "dict[str, TrainedModel]"


@click.command("evaluate", cls=Job)
@click.argument("databases", metavar="DATABASE...", nargs=-1, required=True)
@click.option(
    "--method",
    "methods",
    multiple=True,
    required=True,
    metavar="NAME|RUN|FILE",
    help="A metric, sqb, or a model. Repeatable.",
)
@database_options
@click.option("--plots", metavar="DIR", help="Of rated databases: save each method's scatter plot.")
@click.option(
    "--split",
    type=click.Choice(["train", "validation", "test", "all"]),
    default="test",
    show_default=True,
    help="Of factory datasets.",
)
@click.option("--gmad", metavar="DIR", help="Of factory datasets: save the methods' gMAD pairs.")
@click.option(
    "--no-p-test", is_flag=True, help="Of factory datasets: spare the time of its metrics."
)
@json_option
@plugin_option
def command(
    databases: tuple[str, ...],
    methods: tuple[str, ...],
    direction: str | None,
    images: str | None,
    plots: str | None,
    as_json: bool,
    split: str = "test",
    gmad: str | None = None,
    no_p_test: bool = False,
    columns: dict[str, str] | None = None,
) -> None:
    """Compare methods with the opinion scores of rated databases.

    A DATABASE is a folder in a known layout, or a table. A positive correlation means agreement.
    On a factory dataset, methods are compared with its labels, and get the D, L and P tests.
    """
    from factory import Dataset
    from factory.dataset.manifest import is_dataset
    from factory.evaluation.comparison import weighted_averages
    from factory.labels.rated_scores import SQB
    from factory.rated.databases import open_database
    from factory.storage import Location, redact
    from models.methods import split_methods

    chosen = Methods(list(dict.fromkeys(map(redact, methods))), *split_methods(methods, [SQB]))
    opened = [
        Dataset(where)
        if is_dataset(Location.of(where))
        else open_database(where, direction, images, columns)
        for where in dict.fromkeys(databases)
    ]
    are_datasets = [isinstance(each, Dataset) for each in opened]
    if gmad and not (any(are_datasets) and len(chosen.names) > 1):
        raise UsageError("--gmad needs a factory dataset, and two methods or more")
    if plots and all(are_datasets):
        raise UsageError("--plots needs a rated database")
    with_people, complete = [], True
    for number, each in enumerate(opened, 1):
        if isinstance(each, Dataset):
            records = _on_dataset(each, split, chosen, not no_p_test, gmad, number)
        else:
            records, is_whole = _on_rated(each, chosen, plots, number)
            with_people += records
            complete &= is_whole
        _show(records, as_json)
    _show(weighted_averages(with_people), as_json)
    if not complete:
        raise click.exceptions.Exit(INCOMPLETE)


def _on_rated(
    database: "RatedDatabase", methods: Methods, plots: str | None, number: int
) -> tuple[list["Record"], bool]:
    """The records, and whether every method scored every image that is present."""
    from factory.evaluation.comparison import compare_methods
    from factory.labels.direction import warn_if_reversed
    from factory.labels.rated_scores import score_database
    from factory.storage import Location

    has_references = any(rated.reference for rated in database.images)
    metrics = methods.metrics if has_references else []
    judges = {n: j for n, j in methods.judges.items() if has_references or not j.needs_reference}
    names = [name for name in methods.names if name in metrics or name in judges]
    if left_out := [name for name in methods.names if name not in names]:
        warn(f"error: {database.name}: has no reference images for {', '.join(left_out)}")
    if not names:
        return [], False
    scored = score_database(database, metrics, judges, ConsoleProgress())
    if (present := len(scored.database.images)) < database.listed:
        warn(f"{database.name}: evaluating {present} of {database.listed} images")
    warn_if_reversed(scored.database, scored.scores, ConsoleProgress())
    if plots:
        from factory.report.scatter import scatter_plot

        for count, method in enumerate(names, 1):
            words = f"{number}.{count}", *(Location.of(n).name for n in (database.name, method))
            (Location.of(plots) / f"{file_name(words)}.png").write(scatter_plot(scored, method))
    return compare_methods(scored, names), not (left_out or scored.unreadable)


def _on_dataset(
    dataset: "Dataset", split: str, methods: Methods, p_test: bool, gmad: str | None, number: int
) -> list["Record"]:
    from factory.evaluation.competition import write_competition
    from factory.evaluation.records import trial_records
    from factory.evaluation.scores import score_split
    from factory.storage import Location

    scored = score_split(dataset, split, methods.metrics, methods.judges, ConsoleProgress(), p_test)
    if dataset.manifest.publication:
        lacking = "D and P" if p_test and scored.trusted is None else "D"
        warn(f"{dataset.root}: a publication has no references, which {lacking} would need")
    if gmad:
        write_competition(scored, methods.names, Location.of(gmad), str(number))
    return trial_records(scored, methods.names)


def _show(records: list["Record"], as_json: bool) -> None:
    if as_json:
        for record in records:
            say_json(record)
    elif records:
        show_agreement(records)


if __name__ == "__main__":
    command()
