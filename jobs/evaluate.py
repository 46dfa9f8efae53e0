"""How well metrics and models agree with people, or hold up on a factory dataset."""

from typing import Any

import click

import iqa_factory as iqa
from jobs.command import Command, database_options, end_with_errors, json_option, plugin_option
from jobs.console import say_json
from jobs.figures import show_agreement


@click.command("evaluate", cls=Command)
@click.argument("databases", metavar="DATABASE...", nargs=-1, required=True)
@click.option(
    "--method",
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
def command(databases: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Compare methods with the opinion scores of rated databases.

    A DATABASE is a folder in a known layout, or a table. A positive correlation means agreement.
    On a factory dataset, methods are compared with its labels, and get the D, L and P tests.
    """
    try:
        iqa.evaluate(databases, on_result=_show_json if as_json else show_agreement, **options)
    except iqa.Incomplete as error:
        end_with_errors(error.problems)


def _show_json(records: list[dict[str, Any]]) -> None:
    for record in records:
        say_json(record)


if __name__ == "__main__":
    command()
