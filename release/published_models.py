"""Trains each published model briefly, and prints the figures of docs/models.md.

    python -m release.published_models PHOTOS WORK --rated LIVE --backbones FOLDER

It needs the `backbones` extra. Run it again to resume.
"""

from pathlib import Path
from typing import Any

import click

import models
from benchmarks.models import against_eonss
from release.commands import as_options, evaluated, print_table, srcc_on_test, timed_job

ALL = {"epochs": 1, "schedule": "one-cycle", "validation_images": 60, "test_images": 300}
PATCHES = {"precision": "bfloat16", "flips": True, "optimiser": "adam", "weight_decay": 0}
DIQAM = PATCHES | {"high_pass": True, "batch_size": 16, "patches": 4, "learning_rate": 3e-4}
VECTOR = PATCHES | {"fraction": 0.4, "batch_size": 16, "patches": 2, "learning_rate": 1e-3}
DIPIQ: dict[str, Any] = {"fraction": 0.3, "words": 1000, "epoch_steps": 400, "batch_size": 128}
DIPIQ |= {"optimiser": "adam", "learning_rate": 1e-3}

# Each model's settings, and the model whose weights it starts from.
RUNS: dict[str, tuple[dict[str, Any], str | None]] = {
    "meon": (
        PATCHES
        | {"high_pass": True, "batch_size": 24, "pretraining_epochs": 1, "epochs": 3}
        | {"pretraining_rate": 3e-3, "learning_rate": 3e-3},
        None,
    ),
    "dipiq": (DIPIQ, None),
    "dipiq-linear": (DIPIQ, None),
    "diliq": (DIPIQ, None),
    "diqam-nr": (DIQAM | {"epoch_steps": 800}, None),
    "wadiqam-nr": (DIQAM | {"epoch_steps": 200, "learning_rate": 1e-4}, "diqam-nr"),
    "diqam-fr": (DIQAM | {"epoch_steps": 150, "learning_rate": 2e-4}, "diqam-nr"),
    "wadiqam-fr": (DIQAM | {"epoch_steps": 100, "learning_rate": 1e-4}, "diqam-fr"),
    "vrap": (VECTOR | {"epoch_steps": 700}, None),
    "vrop": (VECTOR | {"epoch_steps": 100, "learning_rate": 1e-4}, "vrap"),
    "df-cnn": (
        PATCHES
        | {"backbones": ["tf_efficientnet_lite0", "tf_efficientnet_lite1"], "side": 128}
        | {"refining_epochs": 1, "epoch_steps": 70, "learning_rate": 3e-4},
        None,
    ),
}

folder = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("photos", type=folder)
@click.argument("work", type=click.Path(path_type=Path))
@click.option("--rated", type=folder, required=True, help="A rated database, for testing alone.")
@click.option("--backbones", type=folder, help="Their weights.  [default: from the hub]")
def main(photos: Path, work: Path, rated: Path, backbones: Path | None) -> None:
    dataset = work / "dataset"
    results = {}
    timed_job(work / "dataset.minutes", "build", photos, dataset, "--sample", 40, "--max-side", 256)
    for name, (settings, start) in RUNS.items():
        if "backbones" in settings and backbones:
            settings = settings | {"weights": str(backbones)}
        run = work / name
        options = ["--model", name, "--cache", work / "cache", *as_options(ALL | settings)]
        options += ["--init", work / start] if start else []
        minutes = timed_job(work / f"{name}.minutes", "train", dataset, run, *options)
        with_people = evaluated(work / f"{name}.jsonl", rated, run)
        budget = f"{minutes} min" + (f" after `{start}`" if start else "")
        figures = f"{srcc_on_test(run):.3f}", f"{with_people['srcc']:.3f}"
        results[name] = [budget, *figures]
    rows = []
    for name, figures_of_run in results.items():
        size, time = against_eonss(models.load(work / name), rounds=3)
        rows.append([f"`{name}`", f"{size:,}", f"{time:.1f}×", *figures_of_run])
    print_table(["Model", "Parameters", "Time", "Budget", "Test", "Rated"], rows)


if __name__ == "__main__":
    main()
