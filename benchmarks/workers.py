"""Two workers against one, on equal work, with the actors already started."""

import tempfile
import time

from benchmarks.common import build_benchmark
from factory.building.survey import Photograph, load_reference
from factory.building.unit import Unit
from factory.cluster import connection
from factory.cluster.pool import Pool
from factory.distortions.encodings import PNG
from factory.images.pixels import Pixels
from factory.metrics import Scorer
from factory.recipes import Recipe
from factory.storage import Location
from factory.storage.lease import exclusive


@build_benchmark
def main(recipe: Recipe, image: Pixels) -> None:
    """The same reference is built twice, into two folders."""
    with tempfile.TemporaryDirectory() as folder, exclusive(root := Location(folder)) as lease:
        (source := root / "photograph.png").write(PNG.encode(image))
        work = Photograph(source, load_reference(source, source.name, recipe.max_side)[1])

        def warm_up(_: int) -> None:
            Scorer(image).score(image)
            time.sleep(5)  # so that every actor gets a turn

        def build_into(name: str) -> None:
            Unit(root, root / name, recipe, lease)(work)

        seconds = {}
        with connection.connected():
            for workers in (1, 2):
                with Pool(workers) as pool:
                    list(pool.map_all(warm_up, range(workers)))
                    started = time.monotonic()
                    list(pool.map_all(build_into, "ab"))
                    seconds[workers] = time.monotonic() - started
    print(f"one worker {seconds[1]:.1f} s, two {seconds[2]:.1f} s: {seconds[1] / seconds[2]:.2f}x")


if __name__ == "__main__":
    main()
