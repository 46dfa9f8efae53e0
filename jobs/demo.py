"""The whole chain, on the photographs that ship with scikit-image."""

from typing import TYPE_CHECKING

import click

from jobs import build, report, score, train
from jobs.console import say
from jobs.job import ResumableJob

if TYPE_CHECKING:
    from factory.storage import Location

BRIEF_TRAINING = {
    "epochs": 3,
    "epoch_steps": 50,
    "batch_size": 24,
    "schedule": "one-cycle",
    "learning_rate": 0.003,
    "high_pass": True,
    "flips": True,
}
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
_CONTENTS = ("photos", "dataset", "run", "examples")


@click.command("demo", cls=ResumableJob)
@click.argument("out", default="demo-output")
@click.pass_context
def command(context: click.Context, out: str) -> None:
    """Build a small dataset in OUT, train on it briefly, and score some images."""
    from importlib.resources import files

    from factory.basics.errors import FactoryError
    from factory.cluster import connection
    from factory.cluster.preflight import output_location

    root = output_location(out)
    root.reach()
    photos, dataset, run, examples = (root / name for name in _CONTENTS)
    strangers = [entry.name for entry in root.entries() if entry.name not in _CONTENTS]
    strangers += [entry.name for entry in photos.entries() if entry.name not in PHOTOGRAPHS]
    if strangers := [name for name in strangers if not name.startswith(".")]:
        raise FactoryError(f"{root}: holds something else ({strangers[0]}); give a new folder")
    for name in PHOTOGRAPHS:
        (photos / name).create(files("skimage.data").joinpath(name).read_bytes())
    with connection.connected():
        context.invoke(build.command, references=photos.url, dataset=dataset.url, sample=48)
        context.invoke(train.command, dataset=dataset.url, run=run.url, settings=BRIEF_TRAINING)
    _write_examples(dataset, examples)
    context.invoke(report.command, dataset=dataset.url)
    say("An unseen photograph, with its labels in the names. The barely trained model says:")
    context.invoke(score.command, paths=[examples.url], model=run.url)
    say("The shipped model says:")
    context.invoke(score.command, paths=[examples.url], faults=True)


def _write_examples(dataset: "Location", folder: "Location") -> None:
    """Five test images, from the worst label to the best."""
    from factory import Dataset
    from factory.distortions.encodings import PNG

    reader = Dataset(dataset)
    rows = reader.labels("test").sort_by("sqb").to_pylist()
    for row in (rows[(len(rows) - 1) * quarter // 4] for quarter in range(5)):
        name = f"sqb-{row['sqb']:03.0f}-{'-'.join(row['distortions'])}.png"
        (folder / name).write(PNG.encode(reader.image(row)))


if __name__ == "__main__":
    command()
