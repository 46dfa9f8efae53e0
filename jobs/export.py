"""A model → one ONNX file."""

import click

from factory.basics.text import data_size
from jobs.console import say
from jobs.job import Job, max_side_option


@click.command("export", cls=Job)
@click.argument("model")
@click.argument("file")
@max_side_option
def command(model: str, file: str, max_side: int | None) -> None:
    """Write MODEL, with all its preprocessing, to the ONNX file FILE.

    Its input `image` is RGB uint8 of shape (H, W, 3), at any size, and its output is `score`.
    """
    import models
    from factory.basics.errors import UsageError
    from factory.storage import Location
    from models.graphs.export import whole_graph

    target = Location.of(file)
    if not target.name.lower().endswith(".onnx"):
        raise UsageError(f"{target}: the file's name must end in .onnx")
    judge = models.load(model, max_side=max_side, use_gpu=False)
    target.reach()
    written = target.write(whole_graph(judge.file, judge.max_side).SerializeToString())
    say(f"{target}: {data_size(written.size)}")


if __name__ == "__main__":
    command()
