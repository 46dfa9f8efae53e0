"""Two workers against one, on equal work; and two plain processes against one."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.common import build_benchmark, build_one
from factory.building.reference_builder import Assignment, ReferenceBuilder
from factory.building.survey import Photograph, load_reference
from factory.cluster import connection
from factory.cluster.actor_pool import ActorPool
from factory.distortions.encodings import PNG
from factory.images.pixels import Pixels
from factory.metrics import Scorer
from factory.recipes import Recipe
from factory.storage import Location
from factory.storage.lease import exclusive


@build_benchmark
def main(recipe: Recipe, image: Pixels) -> None:
    """The same reference is built twice, into two folders."""
    with tempfile.TemporaryDirectory() as folder, exclusive(Location(folder)) as lease:
        root = Location(folder)
        source = root / "photograph.png"
        source.write(PNG.encode(image))
        work = Photograph(source, load_reference(source, source.name, recipe.max_side)[1])

        def build_into(name: str) -> None:
            ReferenceBuilder(root, root / name, recipe, (), lease)(Assignment(work))

        seconds = {}
        with connection.connected():
            for workers in (1, 2):
                with ActorPool(workers) as pool:
                    list(pool.map_all(partial(_warm_up, image), range(workers)))
                    started = time.monotonic()
                    list(pool.map_all(build_into, "ab"))
                    seconds[workers] = time.monotonic() - started
    _show("actor", seconds)
    for count in (1, 2):
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as processes:
            list(processes.map(partial(_warm_up, image), range(count)))
            started = time.monotonic()
            list(processes.map(build_one, [image] * 2, [recipe] * 2))
            seconds[count] = time.monotonic() - started
    _show("plain process", seconds)


def _warm_up(image: Pixels, _: int) -> None:
    Scorer(image).score(image)
    time.sleep(5)  # so that every worker gets a turn


def _show(kind: str, seconds: dict[int, float]) -> None:
    print(f"one {kind} {seconds[1]:.1f} s, two {seconds[2]:.1f} s: {seconds[1] / seconds[2]:.2f}x")


if __name__ == "__main__":
    main()
