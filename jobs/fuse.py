"""The reduction alone: scores → labels."""

import click

from factory.basics.console import ConsoleProgress
from factory.basics.text import counted
from jobs.console import say, say_table
from jobs.job import ResumableJob, database_options, plugin_option, workers_option


@click.command("fuse", cls=ResumableJob)
@click.argument("dataset")
@click.option(
    "--anchor",
    "anchors",
    multiple=True,
    metavar="DATABASE",
    help="A rated database to rank with the images. The first fixes the scale. Repeatable.",
)
@database_options
@click.option(
    "--metric",
    "metrics",
    multiple=True,
    metavar="NAME",
    help="Also score the images with this. Repeatable.",
)
@click.option(
    "--over",
    multiple=True,
    metavar="NAME",
    help="A metric to fuse. Repeatable.  [default: the recipe's]",
)
@click.option(
    "--rule", type=click.Choice(["sqb", "bliss", "consensus"]), help="[default: the recipe's]"
)
@workers_option
@plugin_option
def command(
    dataset: str,
    anchors: tuple[str, ...],
    direction: str | None,
    images: str | None,
    metrics: tuple[str, ...],
    over: tuple[str, ...],
    rule: str | None,
    workers: int | None,
    columns: dict[str, str] | None = None,
) -> None:
    """Compute DATASET's labels again from its scores. No level is searched again."""
    from factory.building.relabel import Changes, relabel
    from factory.cluster.preflight import output_location
    from factory.rated.databases import open_database

    root = output_location(dataset)
    rated = [open_database(anchor, direction, images, columns) for anchor in dict.fromkeys(anchors)]
    manifest = relabel(root, Changes(rated, metrics, over, rule), workers, ConsoleProgress())
    scale = manifest.label_scale
    how = " by consensus" if scale.curves else f", fitted to {scale.fitted_to}"
    say(f"{root}: {counted(manifest.images, 'image')} labelled{how}")
    if scale.anchors:
        rows = [[anchor.database, anchor.n, anchor.srcc, anchor.plcc] for anchor in scale.anchors]
        say_table([f"{scale.name} against", "n", "srcc", "plcc"], rows)


if __name__ == "__main__":
    command()
