"""Trains each architecture with `--preset fast`, and prints the figures of docs/models.md.

    python -m release.published_models PHOTOS WORK --rated LIVE

`df-cnn` needs the `backbones` extra. Run it again to resume.
"""

from pathlib import Path

import click

import models
from benchmarks.models import against_eonss
from models.catalogue import ARCHITECTURES
from release.commands import as_options, evaluated, print_table, srcc_on_test, timed_job

SMALL_DATASET = "--sample", 44, "--max-side", 256  # 12,100 images, of 275 photographs
_OWN = {"df-cnn": {"backbones": ["resnet18.a1_in1k"]}}

folder = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("photos", type=folder)
@click.argument("work", type=click.Path(path_type=Path))
@click.argument("names", nargs=-1)
@click.option("--rated", type=folder, required=True, help="A rated database, for testing alone.")
def main(photos: Path, work: Path, names: tuple[str, ...], rated: Path) -> None:
    dataset = work / "dataset"
    timed_job(work / "dataset.minutes", "build", photos, dataset, *SMALL_DATASET)
    rows = []
    for name in names or ARCHITECTURES:
        run = work / name
        options = "--model", name, "--preset", "fast", *as_options(_OWN.get(name, {}))
        minutes = timed_job(work / f"{name}.minutes", "train", dataset, run, *options)
        with_people = evaluated(work / f"{name}.jsonl", rated, run)
        figures = f"{minutes}", f"{srcc_on_test(run):.3f}", f"{with_people['srcc']:.3f}"
        size, time = against_eonss(models.load(run), rounds=1)
        rows.append([f"`{name}`", f"{size:,}", f"{time:.1f}×", *figures])
    print_table(["Model", "Parameters", "Scoring", "Minutes", "Test", "Rated"], rows)


if __name__ == "__main__":
    main()
