"""The steps, cache and memory of `--preset fast`, on a dataset and on one ten times as large.

The datasets are simulated as in `scale.py`. A run is stopped soon after its first steps.
"""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import psutil

from benchmarks import scale

TRAIN = Path(__file__).parent.parent / "jobs/train.py"
_WATCHED = 25  # seconds of training


def megabytes_of(job: psutil.Process) -> float:
    """With all its children, counting shared pages once."""
    total = 0
    for process in (job, *job.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def measure(dataset: Path, model: str) -> str:
    run = dataset.with_name(model)
    log = dataset.with_name("log")
    command = sys.executable, TRAIN, dataset, run, "--model", model, "--preset", "fast"
    with log.open("w") as stream:
        job = subprocess.Popen(command, stdout=stream, stderr=stream)
    peak = 0.0
    watched = 0
    while job.poll() is None and watched < _WATCHED:
        peak = max(peak, megabytes_of(psutil.Process(job.pid)))
        watched += "Training:" in log.read_text()
        time.sleep(1)
    job.terminate()
    job.wait()
    steps = re.search(r"the run has ([\d,]+) step", log.read_text())
    if not (steps and watched):
        raise SystemExit(log.read_text())
    cache = sum(file.stat().st_size for file in run.glob("cache/**/*") if file.is_file())
    return f"{steps[1]} steps, {cache / 1e6:.0f} MB of cache, {peak:.0f} MB of memory"


@click.command(help=__doc__)
@click.argument("models", nargs=-1, required=True)
@click.option("--references", default=50, show_default=True, help="Each has 968 images.")
def main(models: tuple[str, ...], references: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        real = scale.build_model(Path(folder))
        for count in (references, 10 * references):
            scale.run(count, real, Path(folder, str(count)), [scale.fuse])
            for model in models:
                figures = measure(Path(folder, str(count), "dataset"), model)
                print(f"  {model}: {figures}", flush=True)


if __name__ == "__main__":
    main()
