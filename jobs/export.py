"""`export`: writes a model as one ONNX file."""

from typing import Any

import click

import iqa_factory as iqa
from factory.basics.text import data_size
from jobs.command import Command
from jobs.console import say


@click.command("export", cls=Command, example="default model.onnx")
@click.argument("model")
@click.argument("file")
def command(model: str, file: str, **options: Any) -> None:
    """Write MODEL, with all its preprocessing, to the ONNX file FILE.

    Its input `image` is RGB uint8 of shape (H, W, 3), at any size, and its output is `score`.
    """
    exported = iqa.export(model, file, **options)
    say(f"{exported.file}: {data_size(exported.size)}")


if __name__ == "__main__":
    command()
