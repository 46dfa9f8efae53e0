"""Rebuilds the shipped `twoscale` and `eonss` from photographs, and prints their figures.

    python -m release.small_models PHOTOS WORK [--rated LIVE] [--rival EONSS_model.pt]

It replaces their files in models/weights. Run it again to resume.
"""

from pathlib import Path
from typing import Any

import click

from factory import Dataset
from release.commands import as_options, evaluated, print_table, ship, srcc_on_test, timed_job
from release.views import write_originals, write_views

HERE = Path(__file__).parent
FAST = {
    "precision": "bfloat16",
    "decode_once": True,
    "validation_images": 1000,
    "test_images": 2000,
}
EONSS: dict[str, Any] = {"high_pass": True, "flips": True, "calibration": "quantiles"}
EONSS |= {"optimiser": "muon", "schedule": "one-cycle", "learning_rate": 3e-3, "batch_size": 32}
SHIPPED: dict[str, tuple[str, dict[str, Any]]] = {
    "twoscale": ("twoscale", FAST | {"epochs": 10}),
    "eonss": ("eonss", FAST | EONSS | {"epochs": 3}),
}
# Equal, short runs on a growing share of the photographs.
SHARES = (1 / 16, 1 / 4, 1)
SHORT = {"epochs": 1, "epoch_steps": 1000, "validation_images": 300}
UNSEEN = {
    "exploration2": ["--sample", 32],
    "wide": ["--recipe", "wide", "--sample", 32],
    "ladders": ["--recipe", HERE / "ladders.toml"],
}

existing = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("photos", type=existing)
@click.argument("work", type=click.Path(path_type=Path))
@click.option("--rated", type=existing, help="A rated database, for the final figures alone.")
@click.option("--rival", type=existing, help="A model to show beside ours.")
def main(photos: Path, work: Path, rated: Path | None, rival: Path | None) -> None:
    write_views(photos, work / "views")
    _step(work, "build", work / "views", "dataset", "--recipe", HERE / "small_views.toml")
    for name, (model, settings) in SHIPPED.items():
        ship(_train(work, name, model, settings), name)

    model, settings = SHIPPED["twoscale"]
    smaller = {
        share: _train(work, f"share-{share:g}", model, settings | SHORT | {"fraction": share})
        for share in SHARES
    }
    write_originals(photos, Dataset(work / "dataset"), "test", work / "unseen")
    for name, options in UNSEEN.items():
        _step(work, "build", work / "unseen", name, *options)

    methods = [*(work / name for name in SHIPPED), *([rival] if rival else [])]
    for data in [*(work / name for name in UNSEEN), *([rated] if rated else [])]:
        print(data.name)
        _print_figures(
            [
                evaluated(work / f"{data.name}-{m.name}.jsonl", data, m, "--no-p-test")
                for m in methods
            ]
        )
    rows = [[f"{share:g}", f"{srcc_on_test(run):.3f}"] for share, run in smaller.items()]
    print_table(["Share of the photographs", "Test SRCC"], rows)
    minutes = sum(float(file.read_text()) for file in work.glob("*.minutes"))
    print(f"building and training took {minutes:.0f} minutes")


def _step(work: Path, job: str, source: Path, name: str, *options: object) -> Path:
    timed_job(work / f"{name}.minutes", job, source, work / name, *options)
    return work / name


def _train(work: Path, name: str, model: str, settings: dict[str, Any]) -> Path:
    # With one worker, batch normalisation sees the same batches on any machine.
    options = "--model", model, "--workers", 1, "--cache", work / "cache", *as_options(settings)
    return _step(work, "train", work / "dataset", name, *options)


def _print_figures(records: list[dict[str, Any]]) -> None:
    def cell(record: dict[str, Any], key: str) -> str:
        ends = record.get(f"{key}_interval")
        value = "" if record[key] is None else f"{record[key]:.3f}"
        return value + (f" ({ends[0]:.3f}–{ends[1]:.3f})" if ends else "")

    figures = "srcc", "plcc", "d_test", "l_test", "median_pristine"
    keys = [key for key in figures if key in records[0]]
    rows = [[Path(r["method"]).name, *(cell(r, key) for key in keys)] for r in records]
    print_table(["model", *keys], rows)


if __name__ == "__main__":
    main()
