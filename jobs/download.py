"""`download`: fetches a published dataset."""

import click

import iqa_factory as iqa
from factory.basics.text import counted
from jobs.command import ResumableCommand
from jobs.console import say


@click.command(
    "download", cls=ResumableCommand, example="https://example.org/release here/ --split test"
)
@click.argument("url")
@click.argument("folder", metavar="DIR")
def command(url: str, folder: str, split: str | None, workers: int) -> None:
    """Fetch the dataset at URL (HTTP, S3, hf:// or a path) into DIR, checking every file."""
    dataset = iqa.download(url, folder, split=split, workers=workers)
    files = counted(len(dataset.manifest.files), "checked file")
    say(f"{dataset.root}: {counted(dataset.manifest.images, 'image')} in {files}")


if __name__ == "__main__":
    command()
