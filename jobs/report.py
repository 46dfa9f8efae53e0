"""`report`: describes a dataset in one HTML page."""

from typing import Any

import click

import iqa_factory as iqa
from jobs.command import Command
from jobs.console import say


@click.command("report", cls=Command, example="dataset/")
@click.argument("dataset")
def command(dataset: str, **options: Any) -> None:
    """Describe DATASET in one self-contained page of plots and pictures."""
    say(f"The report is in {iqa.report(dataset, **options)}")


if __name__ == "__main__":
    command()
