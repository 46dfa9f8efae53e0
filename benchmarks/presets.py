"""The whole `train` command with each preset, and what single changes do to it."""

import json
import os
import sys
import tempfile
from pathlib import Path

import click

from benchmarks.common import wall_seconds

HERE = Path(__file__).parent.parent
SAMPLES = "--set", "validation_images=600", "--set", "test_images=600"
PLUGIN = """
import pickle
from benchmarks import presets
from factory.cluster import plugins
plugins.shipment = lambda: pickle.dumps(presets.{})
"""


def without_kernels() -> None:
    from models.parts.gdn import FeatureStages

    FeatureStages.use_kernels = lambda self: None


@click.command(help=__doc__)
@click.argument("dataset")
@click.argument("work", type=Path)
@click.argument("trials", nargs=-1)
def main(dataset: str, work: Path, trials: tuple[str, ...]) -> None:
    """A trial is a preset, and after commas: settings, or `without_kernels`."""
    first = None
    for number, trial in enumerate(trials or ("paper", "fast")):
        run = work / f"{number}-{trial.partition(',')[0]}"
        seconds = _train(dataset, run, *trial.split(","))
        first = first or seconds
        results = json.loads((run / "results.json").read_text())
        figures = ", ".join(f"{n} {results[n]['srcc']:.3f}" for n in ("validation", "test"))
        print(f"{trial}: {seconds:.0f} s, {seconds / first:.2f}x; SRCC: {figures}", flush=True)


def _train(dataset: str, run: Path, preset: str, *changes: str) -> float:
    options = [] if preset == "paper" else ["--preset", preset]
    with tempfile.TemporaryDirectory() as folder:
        for change in changes:
            if change.startswith("model="):
                options.append(f"--{change}")
            elif "=" in change:
                options += ["--set", change]
            else:
                plugin = Path(folder, f"{change}.py")
                plugin.write_text(PLUGIN.format(change))
                options += ["--plugin", plugin]
        command = sys.executable, HERE / "jobs/train.py", dataset, run, *SAMPLES, *options
        return wall_seconds(*command, env=os.environ | {"PYTHONPATH": str(HERE)})


if __name__ == "__main__":
    main()
