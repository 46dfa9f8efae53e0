"""One actor's memory over 50 references at the default `max_side`."""

import tempfile

import click
import numpy as np
import psutil

from benchmarks.common import peak_megabytes, photograph
from factory.building.reference_builder import Assignment, ReferenceBuilder
from factory.building.survey import Photograph, load_reference
from factory.cluster import connection
from factory.cluster.actor_pool import ActorPool
from factory.distortions.encodings import PNG
from factory.recipes import Recipe
from factory.storage import Location
from factory.storage.lease import exclusive

# Each of the paper's distortions, at one level: what a reference leaves behind is the question.
_STEPS = [{"distortion": ["noise", "blur"]}, {"distortion": ["jpeg", "jp2k"]}]
RECIPE = Recipe.model_validate({"targets": [100], "chains": [{"steps": _STEPS}]})


@click.command()
@click.argument("where", metavar="[PHOTOGRAPH]", required=False)
def main(where: str | None) -> None:
    image = photograph(where, RECIPE.max_side, RECIPE.max_side)
    with tempfile.TemporaryDirectory() as folder, exclusive(Location(folder)) as lease:
        root = Location(folder)
        unit = ReferenceBuilder(root, root, RECIPE, (), lease)

        def build_one(number: int) -> tuple[float, float]:
            source = root / f"{number}.png"
            source.write(PNG.encode(np.roll(image, 16 * number, axis=1)))
            _, reference = load_reference(source, source.name, RECIPE.max_side)
            unit(Assignment(Photograph(source, reference)))
            return psutil.Process().memory_info().rss / 1e6, peak_megabytes()

        with connection.connected(), ActorPool(1) as pool:
            for number, (resident, peak) in pool.map_all(build_one, range(1, 51)):
                if number in (1, 5) or number % 10 == 0:
                    print(f"after {number:2} references: {resident:.0f} MB, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
