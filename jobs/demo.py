"""The whole chain, on the photographs that ship with scikit-image."""

import click

from jobs import build
from jobs.job import ResumableJob

PHOTOGRAPHS = (
    "astronaut.png",
    "camera.png",
    "chelsea.png",
    "coffee.png",
    "hubble_deep_field.jpg",
    "ihc.png",
    "motorcycle_left.png",
    "rocket.jpg",
)


@click.command("demo", cls=ResumableJob)
@click.argument("out", default="demo-output")
@click.pass_context
def command(context: click.Context, out: str) -> None:
    """Build a small dataset in OUT, from photographs that come with the install."""
    from importlib.resources import files

    from factory.errors import FactoryError
    from factory.storage import Location

    root = Location.of(out)
    root.reach()
    photos, dataset = root / "photos", root / "dataset"
    strangers = [entry.name for entry in root.entries() if entry.name not in ("photos", "dataset")]
    strangers += [entry.name for entry in photos.entries() if entry.name not in PHOTOGRAPHS]
    if strangers := [name for name in strangers if not name.startswith(".")]:
        raise FactoryError(f"{root}: holds something else ({strangers[0]}); give a new folder")
    for name in PHOTOGRAPHS:
        (photos / name).create(files("skimage.data").joinpath(name).read_bytes())
    context.invoke(build.command, references=photos.url, dataset=dataset.url, sample=120)


if __name__ == "__main__":
    command()
