"""`verify`: checks a dataset's files against its manifest."""

import click

import iqa_factory as iqa
from factory.basics.text import counted
from jobs.command import Command
from jobs.console import say


@click.command("verify", cls=Command, example="dataset/")
@click.argument("dataset")
def command(dataset: str) -> None:
    """Name every file of DATASET that is missing or damaged."""
    try:
        verified = iqa.verify(dataset)
    except iqa.Incomplete as error:
        for problem in error.problems:
            say(problem)
        raise
    say(f"{verified.root}: all {counted(verified.files, 'file')} are whole")


if __name__ == "__main__":
    command()
