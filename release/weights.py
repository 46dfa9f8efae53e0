"""Rebuilds the default model from photographs, and prints the model card's figures.

    python -m release.weights PHOTOS WORK [--rated DATABASE]... [--rival EONSS_model.pt]

It replaces models/weights/default.safetensors. Run it again to resume.
"""

from pathlib import Path
from typing import Any

import click

from factory.dataset.splits import assign_splits
from factory.distortions.encodings import PNG
from factory.images.pixels import checksum
from factory.recipes import load_recipe
from release import card
from release.commands import ship, timed_job
from release.scenes import scenes
from release.views import read_all

HERE = Path(__file__).parent

existing = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("photos", type=existing)
@click.argument("work", type=click.Path(path_type=Path))
@click.option("--rated", type=existing, multiple=True, help="For the final figures alone.")
@click.option("--rival", type=existing, help="A model to show beside ours.")
def main(photos: Path, work: Path, rated: tuple[Path, ...], rival: Path | None) -> None:
    write_scenes(photos, work)
    steps: dict[str, tuple[Any, ...]] = {
        "dataset": ("build", "scenes", "--recipe", HERE / "photographs.toml"),
        "default": ("train", "dataset", "--model", "photo", "--workers", 1),
        "ladders": ("build", "unseen", "--recipe", HERE / "every_ladder.toml"),
    }
    minutes = sum(
        timed_job(work / f"{name}.minutes", job, work / source, work / name, *options)
        for name, (job, source, *options) in steps.items()
    )
    ship(work / "default", "default")
    card.print_figures(work / "ladders", rated, rival)
    print(f"building and training took {minutes:.0f} minutes")


def write_scenes(photos: Path, work: Path) -> None:
    """The photographs that twoscale never saw stay unseen, since its first stages are reused."""
    names = [f"{checksum(photograph)}/" for photograph in read_all(photos)]
    earlier = load_recipe(str(HERE / "small_views.toml"))
    split_of = assign_splits(names, earlier.splits, earlier.seed, {})
    for name, photograph in zip(names, read_all(photos), strict=True):
        pictures = {f"scenes/{name}{n}.png": scene for n, scene in enumerate(scenes(photograph))}
        if split_of[name] == "test":
            pictures = {f"unseen/{name[:-1]}.png": photograph}
        for path, picture in pictures.items():
            (work / path).parent.mkdir(parents=True, exist_ok=True)
            (work / path).write_bytes(PNG.encode(picture))


if __name__ == "__main__":
    main()
