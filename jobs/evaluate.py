"""`evaluate`: tests metrics and models against people's ratings, or on a built dataset."""

from typing import Any

import click

import iqa_factory as iqa
from jobs.command import Command, columns_option, end_with_errors, json_option
from jobs.console import say_json
from jobs.figures import show_agreement


def _parse_subsets(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    subsets: dict[str, list[str]] = {}
    for text in texts:
        name, _equals, members = text.partition("=")
        if not (name and members):
            raise click.BadParameter(f"{text!r} is not NAME=A,B")
        subsets.setdefault(name, []).extend(filter(None, map(str.strip, members.split(","))))
    return subsets


@click.command(
    "evaluate",
    cls=Command,
    example="LIVE/ --method ms_ssim --method default",
    lists=["metrics", "shipped models"],
)
@click.argument("databases", metavar="DATABASE...", nargs=-1, required=True)
@click.option("--subset", multiple=True, metavar="NAME=A,B", callback=_parse_subsets)
@columns_option
@json_option
def command(databases: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Measure how well models and metrics agree with human ratings, or with a dataset's labels.

    A DATABASE is a folder in a known layout, or a table. A positive correlation means agreement.
    On a built dataset, methods are compared with its labels, and get the D, L and P tests.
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
