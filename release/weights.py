"""Rebuilds the shipped `resnet18` from photographs, with the commands that any user has.

    python -m release.weights PHOTOS WORK

It replaces its files in models/weights. Run it again to resume.
"""

from collections.abc import Iterator
from pathlib import Path

import click
import torch

from factory import images
from factory.distortions.encodings import PNG
from factory.images.pixels import Pixels
from release.commands import as_options, timed_job
from release.scenes import scenes
from release.screens import screens
from release.shipping import ship

HERE = Path(__file__).parent
_UNSEEN = (HERE / "unseen.txt").read_text().splitlines()
_SCREEN_BATCHES = 48
_EVERY_STAGE = {
    "epochs": 1,
    "undamaged_share": 0.2,
    "validation_images": 300,
    "calibration": "quantiles",
}
_HEADS = {"train_body": False}  # a crop then costs about a quarter as much
# Each starts from the one before. New heads need a far higher rate than the body can bear, so they
# learn first. At the end, the network sees what it will score: most of a picture.
_STAGES = {
    "heads": {"crop": 224, "batch_size": 32, "epoch_steps": 250, "learning_rate": 2e-3, **_HEADS},
    "body": {"crop": 224, "batch_size": 32, "epoch_steps": 2200, "learning_rate": 2.5e-4},
    "wider": {"crop": 352, "batch_size": 16, "epoch_steps": 1200, "learning_rate": 1e-4},
}


@click.command()
@click.argument("photos", type=click.Path(exists=True, path_type=Path))
@click.argument("work", type=click.Path(path_type=Path))
@click.option("--data-only", is_flag=True, help="Stop before the training.")
def main(photos: Path, work: Path, data_only: bool) -> None:
    write_scenes(photos, work)
    write_screens(photos, work / "screens")
    minutes = 0.0
    datasets = []
    for name in ("screens", "photographs"):
        datasets.append(work / f"{name}-dataset")
        arguments = work / name, datasets[-1], "--recipe", HERE / f"{name}.toml"
        minutes += timed_job(work / f"{name}.minutes", "build", *arguments)
    if data_only:
        return
    start: tuple[object, ...] = "--model", "resnet18"
    for seed, (name, own) in enumerate(_STAGES.items()):
        settings = as_options(_EVERY_STAGE | own | {"seed": seed, "precision": _precision()})
        run = work / name
        minutes += timed_job(work / f"{name}.minutes", "train", *datasets, run, *start, *settings)
        start = "--init", run
    ship(run, datasets)
    print(f"building and training took {minutes:.0f} minutes")


def write_scenes(photos: Path, work: Path) -> None:
    """Fills `photographs`, with a folder of views for each, and `unseen`."""
    if (done := work / "scenes.done").exists():
        return
    for file in sorted(path for path in photos.rglob("*") if images.has_image_suffix(path.name)):
        photograph = images.load(file)
        if file.name in _UNSEEN:
            _write(work / "unseen" / file.name, photograph)
            continue
        folder = work / "photographs" / file.relative_to(photos)
        for number, view in enumerate(scenes(photograph, is_lossless=file.suffix == ".png")):
            _write(folder / f"{number}.png", view)
    done.touch()


def write_screens(photos: Path, folder: Path) -> None:
    pictures = [file for file in sorted(photos.rglob("*.png")) if file.name not in _UNSEEN]
    for batch in range(_SCREEN_BATCHES):
        if not (folder / f"{batch}-0.png").exists():
            for number, shot in _last_first(screens(batch, pictures)):
                _write(folder / f"{batch}-{number}.png", shot)


def _last_first(shots: Iterator[Pixels]) -> Iterator[tuple[int, Pixels]]:
    return reversed(list(enumerate(shots)))


def _write(path: Path, picture: Pixels) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(PNG.encode(picture))


def _precision() -> str:
    """bfloat16 is over twice as fast on a CPU that has units for it, and very slow on any other."""
    return "bfloat16" if torch.cpu.get_capabilities().get("avx512_bf16") else "float32"


if __name__ == "__main__":
    main()
