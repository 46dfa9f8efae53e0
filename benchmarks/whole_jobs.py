"""Two-reference builds: `--dry-run` against the real one, and two workers against one."""

import tempfile
import time
from pathlib import Path

import click

from benchmarks.common import StageClock, photograph
from factory import cluster
from factory.build.estimate import estimate
from factory.build.run import build
from factory.distortions.encodings import PNG
from factory.recipes import load_recipe
from factory.storage import Location


@click.command()
@click.argument("where", metavar="[PHOTOGRAPH]", required=False)
@click.option("--size", nargs=2, type=int, default=(512, 512), metavar="WIDTH HEIGHT")
@click.option("--sample", type=int, help="Images a reference.  [default: all 968]")
def main(where: str | None, size: tuple[int, int], sample: int | None) -> None:
    """The photograph and its mirror image are the references, so both are equal work."""
    recipe, image = load_recipe("exploration2", sample=sample), photograph(where, *size)
    with tempfile.TemporaryDirectory() as folder, cluster.connected():
        root = Location(folder)
        for name, pixels in (("a.png", image), ("b.png", image[:, ::-1].copy())):
            (root / "photos" / name).write(PNG.encode(pixels))
        expected = estimate(root / "photos", root / "none", recipe, workers=2)
        rendering = {}
        for workers in (1, 2):
            clock, started = StageClock(), time.monotonic()
            build(root / "photos", root / str(workers), recipe, workers=workers, progress=clock)
            whole, rendering[workers] = time.monotonic() - started, clock.seconds["Rendering"]
        written = sum(path.stat().st_size for path in Path(folder, "2").rglob("*.*"))
    print(f"rendering: one worker {rendering[1]:.1f} s, two {rendering[2]:.1f} s")
    print(f"two workers against one: {rendering[1] / rendering[2]:.2f}x")
    size_ratio, time_ratio = expected.bytes / written, expected.seconds / whole
    print(f"dry run against real: size {size_ratio:.2f}x, time {time_ratio:.2f}x")


if __name__ == "__main__":
    main()
