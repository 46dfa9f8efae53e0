"""The reduction alone: scores → labels."""

import click

from factory.text import counted
from jobs.console import ConsoleProgress, say, say_table
from jobs.job import ResumableJob, database_options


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
def command(
    dataset: str, anchors: tuple[str, ...], direction: str | None, images: str | None
) -> None:
    """Compute DATASET's labels again from its scores. No image is rendered."""
    from factory.build.relabel import relabel
    from factory.evaluation.databases import open_database
    from factory.preflight import output_location

    root = output_location(dataset)
    rated = [open_database(anchor, direction, images) for anchor in dict.fromkeys(anchors)]
    manifest = relabel(root, rated, ConsoleProgress())
    scale = manifest.label_scale
    say(f"{root}: {counted(manifest.images, 'image')} labelled, fitted to {scale.fitted_to}")
    if scale.anchors:
        rows = [[anchor.database, anchor.n, anchor.srcc, anchor.plcc] for anchor in scale.anchors]
        say_table(["SQB against", "n", "srcc", "plcc"], rows)


if __name__ == "__main__":
    command()
