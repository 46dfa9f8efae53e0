"""`report`: describes a dataset in one HTML page."""

from typing import Any

import click

import iqa_factory as iqa
from jobs.command import Command, plugin_option
from jobs.console import say


@click.command("report", cls=Command, example="dataset/")
@click.argument("dataset")
@click.option("--out", metavar="FILE")
@plugin_option
def command(dataset: str, **options: Any) -> None:
    """Describe DATASET in one self-contained page of plots and pictures."""
    say(f"The report is in {iqa.report(dataset, **options)}")


if __name__ == "__main__":
    command()
