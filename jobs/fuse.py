"""The reduction alone: scores → labels."""

import click

from factory.text import counted
from jobs.console import ConsoleProgress, say
from jobs.job import ResumableJob


@click.command("fuse", cls=ResumableJob)
@click.argument("dataset")
def command(dataset: str) -> None:
    """Compute DATASET's labels again from its scores. No image is rendered."""
    from factory.build.relabel import relabel
    from factory.storage import Location

    root = Location.of(dataset)
    manifest = relabel(root, ConsoleProgress())
    scale = manifest.label_scale
    say(f"{root}: {counted(manifest.images, 'image')} labelled, fitted to {scale.fitted_to}")


if __name__ == "__main__":
    command()
