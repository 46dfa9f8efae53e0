"""`demo`."""

from dataclasses import dataclass
from importlib.resources import files

from factory.basics.errors import FactoryError
from factory.cluster import connection
from factory.distortions.encodings import PNG
from factory.storage import Location
from iqa_factory._arguments import Place, output_at
from iqa_factory._building import BuiltDataset, build
from iqa_factory._inspecting import report
from iqa_factory._model import Model
from iqa_factory._settings import TrainingSettings
from iqa_factory._training import train

BRIEF_TRAINING: TrainingSettings = {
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


@dataclass(frozen=True)
class Demo:
    """What `demo` made."""

    dataset: BuiltDataset
    model: Model
    report: str  # an HTML page
    examples: str  # a folder of five test images, with their labels in their names


def demo(out: Place = "demo-output") -> Demo:
    """Builds a small dataset from the photographs in scikit-image, and trains on it briefly.

    Args:
        out: a new folder, or one that an earlier demo wrote.

    Example:
        >>> made = iqa.demo()  # doctest: +SKIP
        >>> made.model.score(made.examples)  # doctest: +SKIP
    """
    root = output_at(out)
    root.reach()
    photos, dataset, run, examples = (root / name for name in _CONTENTS)
    strangers = [entry.name for entry in root.entries() if entry.name not in _CONTENTS]
    strangers += [entry.name for entry in photos.entries() if entry.name not in PHOTOGRAPHS]
    strangers = [name for name in strangers if not name.startswith(".")]
    if strangers:
        raise FactoryError(f"{root}: holds something else ({strangers[0]}); give a new folder")
    for name in PHOTOGRAPHS:
        (photos / name).create(files("skimage.data").joinpath(name).read_bytes())
    with connection.connected():
        built = build(photos.url, dataset.url, sample=48)
        model = train(built, run.url, **BRIEF_TRAINING)
    _write_examples(built, examples)
    return Demo(built, model, report(built), examples.url)


def _write_examples(dataset: BuiltDataset, folder: Location) -> None:
    """From the worst label to the best."""
    rows = dataset.labels("test").sort_by("sqb").to_pylist()
    for row in (rows[(len(rows) - 1) * quarter // 4] for quarter in range(5)):
        name = f"sqb-{row['sqb']:03.0f}-{'-'.join(row['distortions'])}.png"
        (folder / name).write(PNG.encode(dataset.image(row)))
