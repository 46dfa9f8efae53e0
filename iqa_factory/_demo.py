"""`demo`."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files

from factory import images
from factory.basics.errors import FactoryError
from factory.cluster import connection
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import PNG
from factory.scoring.local import ScoredImage
from factory.storage import Location
from iqa_factory import _legacy
from iqa_factory._arguments import Place, output_at
from iqa_factory._building import BuiltDataset, build
from iqa_factory._inspecting import report
from iqa_factory._model import Model
from iqa_factory._scoring import score
from iqa_factory._training import train

PHOTOGRAPHS = (
    "astronaut.png",
    "camera.png",
    "chelsea.png",
    "coffee.png",
    "hubble_deep_field.jpg",
    "ihc.png",
    "rocket.jpg",
)
_IMAGES_A_REFERENCE = 48
_EPOCHS = 12  # the preset's four would be under thirty steps on so few images
_DAMAGE = {"blur": 3.0, "noise": 25.0, "jpeg": 8.0, "darken": 3.0}  # with their parameters
_CONTENTS = ("photos", "damaged", "dataset", "run", "examples")


@dataclass(frozen=True)
class Demo:
    """What `demo` made."""

    dataset: BuiltDataset
    model: Model  # the briefly trained one
    report: str  # an HTML page about the dataset
    examples: str  # a folder of five test images, with their labels in their names


def demo(
    out: Place = "demo-output",
    *,
    on_result: Callable[[ScoredImage | FactoryError], None] | None = None,
) -> Demo:
    """Builds a small dataset from seven photographs that come with it, and trains on it briefly.

    Args:
        out: A new folder, or one that an earlier demo wrote.
        on_result: A function that is called, before the build, with the shipped model's score for
            one photograph and for each of four damaged copies.

    Example:
        >>> made = iqa.demo()  # doctest: +SKIP
        >>> made.model.score(made.examples)  # doctest: +SKIP
    """
    root = output_at(out)
    _check_folder(root)
    photos, damaged, dataset, run, examples = (root / name for name in _CONTENTS)
    for name in PHOTOGRAPHS:
        (photos / name).create(files("iqa_factory").joinpath("photographs", name).read_bytes())
    if on_result:
        original = photos / PHOTOGRAPHS[0]
        _write_damaged_copies(original, damaged)
        score([original.url, damaged.url], faults=True, on_result=on_result)
    with connection.connected():
        built = build(photos.url, dataset.url, sample=_IMAGES_A_REFERENCE)
        if settings := _legacy.demo_settings(run):
            model = train(built, run.url, set=settings)
        else:
            model = train(built, run.url, preset="fast", epochs=_EPOCHS)
    _write_examples(built, examples)
    return Demo(built, model, report(built), examples.url)


def _check_folder(root: Location) -> None:
    """Refuses a folder that holds anything but an earlier demo."""
    root.check_reachable()
    others = [entry.name for entry in root.entries() if entry.name not in _CONTENTS]
    ours = *PHOTOGRAPHS, *_legacy.DEMO_PHOTOGRAPHS
    others += [entry.name for entry in (root / "photos").entries() if entry.name not in ours]
    others = [name for name in others if not name.startswith(".")]
    if others:
        raise FactoryError(f"{root}: holds something else ({others[0]}); give a new folder")


def _write_damaged_copies(original: Location, folder: Location) -> None:
    pixels = images.load(original)
    for name, parameter in _DAMAGE.items():
        distort = DISTORTIONS[name].prepare(pixels, [parameter], seed=0)
        (folder / f"{name}.png").create(PNG.encode(distort(parameter).pixels))


def _write_examples(dataset: BuiltDataset, folder: Location) -> None:
    """Five test images, from the worst label to the best."""
    rows = dataset.labels("test").sort_by("sqb").to_pylist()
    for quarter in range(5):
        row = rows[(len(rows) - 1) * quarter // 4]
        name = f"sqb-{row['sqb']:03.0f}-{'-'.join(row['distortions'])}.png"
        (folder / name).write(PNG.encode(dataset.image(row)))
