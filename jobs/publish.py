"""A built dataset → shards that others can use without this project."""

import re
from typing import Literal

import click

from factory.basics.console import ConsoleProgress, warn
from factory.basics.text import counted, data_size
from jobs.console import say
from jobs.job import ResumableJob, plugin_option, workers_option


def _parse_size(_: click.Context, __: click.Parameter, text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*)\s*(k|m|g)?(i)?b?", text.strip().lower())
    if not match or not float(match[1]):
        raise click.BadParameter(f"{text!r} is not a size such as 500MB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmg".index(match[2] or " "))


@click.command("publish", cls=ResumableJob)
@click.argument("dataset")
@click.argument("destination", metavar="DEST")
@click.option(
    "--format",
    "form",
    type=click.Choice(["webdataset", "parquet"]),
    help="[default: webdataset; for the Hub, parquet]",
)
@click.option(
    "--shard-size", default="500MB", show_default=True, metavar="SIZE", callback=_parse_size
)
@click.option("--licence", "--license", metavar="ID", help="For the card, such as cc-by-4.0.")
@click.option("--credit", metavar="TEXT", help="For the card: whose photographs they are.")
@workers_option
@plugin_option
def command(
    dataset: str,
    destination: str,
    form: Literal["webdataset", "parquet"] | None,
    shard_size: int,
    licence: str | None,
    credit: str | None,
    workers: int | None,
) -> None:
    """Write DATASET to DEST as shuffled shards by split, with a card and checksums.

    DEST is a path or URL, or hf://datasets/USER/NAME for the Hugging Face Hub.
    """
    from factory import Dataset
    from factory.cluster.preflight import output_location
    from factory.dataset.manifest import Publication
    from factory.publishing.publish import publish

    root, source = output_location(destination), Dataset(dataset)
    how = Publication(
        format=form or ("parquet" if root.is_hub else "webdataset"),
        shard_size=shard_size,
        licence=licence,
        credit=credit,
        source=source.manifest.revision,
    )
    manifest = publish(source, root, how, workers, ConsoleProgress())
    shards = sum(len(manifest.published_shards(split)) for split in manifest.splits)
    size = data_size(sum(file.size for file in manifest.files.values()))
    say(f"{root}: {counted(manifest.images, 'image')} in {counted(shards, 'shard')}, {size}")
    if not (licence and credit):
        warn("the card lacks a licence or a credit; --licence and --credit give them")


if __name__ == "__main__":
    command()
