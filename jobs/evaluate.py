"""How well metrics and models agree with people."""

import re
from typing import TYPE_CHECKING, Any

import click

from jobs.console import ConsoleProgress, say, say_json, say_table, warn
from jobs.job import INCOMPLETE, Job, database_options, json_option, plugin_option, split_methods

if TYPE_CHECKING:
    from factory.evaluation.scoring import Scored

Record = dict[str, Any]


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
@click.option("--plots", metavar="DIR", help="Save a scatter plot for each database and method.")
@json_option
@plugin_option
def command(
    databases: tuple[str, ...],
    methods: tuple[str, ...],
    direction: str | None,
    images: str | None,
    plots: str | None,
    as_json: bool,
) -> None:
    """Compare methods with the opinion scores of rated databases.

    A DATABASE is a folder in a known layout, or a table. A positive correlation means agreement.
    """
    from factory.evaluation.comparison import compare_methods, weighted_averages
    from factory.evaluation.databases import open_database
    from factory.evaluation.scoring import SQB, score_database

    metrics, judges = split_methods(methods, also=[SQB])
    opened = [open_database(where, direction, images) for where in dict.fromkeys(databases)]
    records, complete = [], True
    for database in opened:
        has_references = any(rated.reference for rated in database.images)
        usable = metrics if has_references else []
        able = {name: j for name, j in judges.items() if has_references or not j.needs_reference}
        names = [
            name for name in dict.fromkeys(map(_shown, methods)) if name in usable or name in able
        ]
        if left_out := [name for name in [*metrics, *judges] if name not in names]:
            warn(f"error: {database.name}: has no reference images for {', '.join(left_out)}")
            complete = False
        if not names:
            continue
        scored = score_database(database, usable, able, ConsoleProgress())
        complete &= not scored.unreadable
        if (present := len(scored.database.images)) < database.listed:
            warn(f"{database.name}: evaluating {present} of {database.listed} images")
        own = compare_methods(scored, names)
        records += own
        _show(own, as_json)
        if plots:
            _save_plots(scored, names, plots, opened.index(database) + 1)
    _show(weighted_averages(records), as_json)
    if not complete:
        raise click.exceptions.Exit(INCOMPLETE)


def _shown(method: str) -> str:
    from factory.storage import redact

    return redact(method)


def _show(records: list[Record], as_json: bool) -> None:
    if as_json:
        for record in records:
            say_json(record)
    elif records:
        _show_tables(records)


def _show_tables(records: list[Record]) -> None:
    first = records[0]
    of_listed = f" of {first['listed']}" if "listed" in first else ""
    say(f"{first['database']}: {first['n']}{of_listed} images")
    columns = ["subset", "method", "n", "srcc", "plcc", "krcc", "rmse"]
    say_table(
        [*columns, "srcc 95%", "plcc 95%", ""],
        [
            [
                *(record[column] for column in columns),
                *(_interval(record.get(name)) for name in ("srcc_interval", "plcc_interval")),
                "fitted a line" if record.get("mapping") == "line" else "",
            ]
            for record in records
        ],
    )
    if tested := [record for record in records if record.get("f_test")]:
        say("")
        say("F-test at 5%: the row is better (1) or worse (0) than the column, or neither (-)")
        say_table(
            ["", *(record["method"] for record in tested), "kurtosis", ""],
            [
                [
                    row["method"],
                    *(row["f_test"].get(column["method"], "") for column in tested),
                    row["kurtosis"],
                    "" if row["gaussian"] else "not Gaussian: read with care",
                ]
                for row in tested
            ],
        )
    say("")


def _interval(ends: tuple[float, float] | None) -> str:
    return f"{ends[0]:.3f} to {ends[1]:.3f}" if ends else ""


def _save_plots(scored: "Scored", methods: list[str], folder: str, number: int) -> None:
    from factory.report.scatter import scatter_plot
    from factory.storage import Location

    for count, method in enumerate(methods, 1):
        words = (Location.of(name).name for name in (scored.database.name, method))
        name = re.sub(r"[^\w.-]+", "_", "-".join([f"{number}.{count}", *words]))
        (Location.of(folder) / f"{name}.png").write(scatter_plot(scored, method))


if __name__ == "__main__":
    command()
