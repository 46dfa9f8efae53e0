"""Blind scores for files, folders and URLs."""

import click

from factory.errors import FactoryError, UsageError
from jobs.console import say, say_json, warn
from jobs.job import INCOMPLETE, Job, json_option
from jobs.maps import MapWriter, map_option


@click.command("score", cls=Job)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--model",
    metavar="NAME|RUN|FILE",
    help="A run's folder, a model file, or eonss.  [default: the shipped model]",
)
@map_option
@json_option
def command(
    paths: tuple[str, ...], model: str | None, as_json: bool, maps: str | None = None
) -> None:
    """Score images from 0 to 100, higher is better, without their references."""
    import models
    from factory import images
    from factory.threads import reuse_freed_memory

    reuse_freed_memory()
    judge, failures = models.load(model), 0
    if judge.needs_reference:
        raise UsageError(f"{model}: is a full-reference model; use `compare --metric {model}`")
    writer = MapWriter(maps, {model or "default": judge}) if maps else None

    for path in paths:
        for name, image in images.load_all(path):
            if isinstance(image, FactoryError):
                warn(f"error: {image}")
                failures += 1
                continue
            if as_json:
                say_json({"image": name, "score": judge.score(image)})
            else:
                say(f"{judge.score(image):6.2f}  {name}")
            if writer:
                writer.write(name, image)
    if failures:
        raise click.exceptions.Exit(INCOMPLETE)


if __name__ == "__main__":
    command()
