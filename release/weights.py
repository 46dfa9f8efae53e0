"""Rebuilds `default` and `large` from photographs.

    python -m release.weights PHOTOS WORK

It replaces their files in models/weights. Run it again to resume.
"""

from pathlib import Path

import click
import numpy as np

from factory.basics.seeds import seed_for
from factory.dataset.splits import assign_splits
from factory.distortions.encodings import PNG
from factory.images.pixels import Pixels, checksum
from factory.recipes import load_recipe
from release.commands import ship, timed_job
from release.pages import page
from release.scenes import scenes
from release.views import read_all

HERE = Path(__file__).parent
_PHOTOGRAPHS_A_PAGE = 3
_INSETS = 20  # photographs that the pages may show

existing = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("photos", type=existing)
@click.argument("work", type=click.Path(path_type=Path))
def main(photos: Path, work: Path) -> None:
    write_scenes(photos, work)

    def step(job: str, source: str, name: str, *options: object) -> float:
        return timed_job(work / f"{name}.minutes", job, work / source, work / name, *options)

    minutes = step("build", "scenes", "dataset", "--recipe", HERE / "photographs.toml")
    minutes += step("train", "dataset", "default", "--model", "photo", "--workers", 1)
    ship(work / "default", "default")  # `large` starts from the shipped one
    minutes += step("build", "scenes", "camera", "--recipe", HERE / "camera_only.toml")
    minutes += step("train", "camera", "large", "--model", "large", "--workers", 1)
    ship(work / "large", "large")
    print(f"building and training took {minutes:.0f} minutes")


def write_scenes(photos: Path, work: Path) -> None:
    """The photographs that twoscale never saw stay unseen, since its first stages are reused."""
    names = [f"{checksum(photograph)}/" for photograph in read_all(photos)]
    earlier = load_recipe(str(HERE / "small_views.toml"))
    split_of = assign_splits(names, earlier.splits, earlier.seed, {})
    insets: list[Pixels] = []
    for name, photograph in zip(names, read_all(photos), strict=True):
        pictures = {f"scenes/{name}{n}.png": scene for n, scene in enumerate(scenes(photograph))}
        if split_of[name] == "test":
            pictures = {f"unseen/{name[:-1]}.png": photograph}
        for path, picture in pictures.items():
            (work / path).parent.mkdir(parents=True, exist_ok=True)
            (work / path).write_bytes(PNG.encode(picture))
        if split_of[name] != "test" and len(insets) < _INSETS:
            insets.append(photograph)
    for number in range(len(names) // _PHOTOGRAPHS_A_PAGE):
        drawn = page(np.random.default_rng(seed_for(number, "page")), insets)
        folder = work / f"scenes/page-{number}"
        folder.mkdir(exist_ok=True)
        (folder / "0.png").write_bytes(PNG.encode(drawn))


if __name__ == "__main__":
    main()
