"""The whole default `train` command, beside that of another release, on the same dataset."""

import json
import os
import sys
import tempfile
from pathlib import Path

import click

from benchmarks.common import wall_seconds


@click.command(help=__doc__)
@click.argument("dataset")
@click.argument("earlier", type=Path)
@click.option("--seeds", default=2, show_default=True, help="Runs of this release.")
def main(dataset: str, earlier: Path, seeds: int) -> None:
    here, first = Path(__file__).parent.parent, None
    for root, seed in [(earlier, 0), *((here, seed) for seed in range(seeds))]:
        with tempfile.TemporaryDirectory() as run:
            command = sys.executable, root / "jobs/train.py", dataset, run, "--set", f"seed={seed}"
            seconds = wall_seconds(*command, env=os.environ | {"PYTHONPATH": str(root)})
            srcc = json.loads(Path(run, "results.json").read_text())["test"]["srcc"]
        first = first or seconds
        print(f"{root}, seed {seed}: {seconds:.0f} s, {first / seconds:.2f}x; test SRCC {srcc:.3f}")


if __name__ == "__main__":
    main()
