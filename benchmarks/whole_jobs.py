"""Two-reference builds: `--dry-run` against the real one, and two workers against one."""

import tempfile
import time
from pathlib import Path

from benchmarks.common import StageClock, build_benchmark, no_model
from factory.building.estimate import estimate
from factory.building.outputs import NO_OUTPUTS
from factory.building.run import build
from factory.cluster import connection
from factory.distortions.encodings import PNG
from factory.images.pixels import Pixels
from factory.recipes import Recipe
from factory.storage import Location


@build_benchmark
def main(recipe: Recipe, image: Pixels) -> None:
    """The photograph and its mirror image are the references, so both are equal work."""
    with tempfile.TemporaryDirectory() as folder, connection.connected():
        root = Location(folder)
        for name, pixels in (("a.png", image), ("b.png", image[:, ::-1].copy())):
            (root / "photos" / name).write(PNG.encode(pixels))
        expected = estimate(root / "photos", root / "none", recipe, no_model, NO_OUTPUTS, workers=2)
        rendering = {}
        for workers in (1, 2):
            clock = StageClock()
            started = time.monotonic()
            target = root / str(workers)
            build(root / "photos", target, recipe, no_model, workers=workers, progress=clock)
            whole = time.monotonic() - started
            rendering[workers] = clock.seconds["Rendering"]
        written = sum(path.stat().st_size for path in Path(folder, "2").rglob("*.*"))
    print(f"rendering: one worker {rendering[1]:.1f} s, two {rendering[2]:.1f} s")
    print(f"two workers against one: {rendering[1] / rendering[2]:.2f}x")
    size_ratio = expected.bytes / written
    time_ratio = expected.seconds / whole
    print(f"dry run against real: size {size_ratio:.2f}x, time {time_ratio:.2f}x")


if __name__ == "__main__":
    main()
