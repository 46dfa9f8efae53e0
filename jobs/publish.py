"""`publish`: writes a dataset as shards that others can use without this project."""

from typing import Any

import click

import iqa_factory as iqa
from factory.basics.console import warn
from factory.basics.text import counted, data_size
from jobs.command import ResumableCommand
from jobs.console import say


@click.command(
    "publish",
    cls=ResumableCommand,
    example="dataset/ release/ --format parquet --licence cc-by-4.0",
)
@click.argument("dataset")
@click.argument("destination", metavar="DEST")
@click.option("--licence", "--license", metavar="ID")
def command(dataset: str, destination: str, **options: Any) -> None:
    """Write a copy of DATASET for sharing to DEST, with a README and checksums.

    DEST is a path or URL, or hf://datasets/USER/NAME for the Hugging Face Hub.
    """
    published = iqa.publish(dataset, destination, **options)
    contents = f"{counted(published.images, 'image')} in {counted(published.shards, 'shard')}"
    say(f"{published.root}: {contents}, {data_size(published.size)}")
    if not (options["licence"] and options["credit"]):
        warn("the card lacks a licence or a credit; --licence and --credit give them")


if __name__ == "__main__":
    command()
