"""What `build` does only for datasets that release 0.1.0 began."""

from collections.abc import Mapping
from functools import partial

from factory import images
from factory.basics.progress import Progress
from factory.building.survey import Photograph
from factory.cluster.pool import Pool
from factory.dataset.manifest import Reference
from factory.images.legacy import decode_as_first_released
from factory.images.pixels import Pixels, checksum
from factory.recipes.loading import load_recipe
from factory.recipes.schema import Fusion, Recipe


def recipe_as_begun(recipe: Recipe, stored: Recipe) -> Recipe:
    """Returns the recipe to resume with. A `wide` dataset from 0.1.0 keeps its SQB labels."""
    if stored.name == "wide" and stored.fusion == Fusion():
        wide = load_recipe("wide")
        if (recipe.name, recipe.fusion, recipe.chains) == (wide.name, wide.fusion, wide.chains):
            return recipe.model_copy(update={"fusion": stored.fusion})
    return recipe


def is_from_first_release(reference: Reference) -> bool:
    return reference.sharpness is None


def load_as_first_released(file: images.EncodedImage, max_side: int) -> Pixels:
    return images.fit_within(decode_as_first_released(file.read()), max_side)


def match_misread(
    pool: Pool,
    photographs: list[Photograph],
    known: Mapping[str, Reference],
    max_side: int,
    progress: Progress,
) -> list[Photograph]:
    """Matches photographs that 0.1.0 decoded wrongly to the references that it made of them."""
    early = {reference.source for reference in known.values() if is_from_first_release(reference)}
    doubtful = [
        p for p in photographs if p.reference.id not in known and p.reference.source in early
    ]
    stored = {}
    for (location, reference), name in pool.map(partial(_first_id, max_side), doubtful):
        if isinstance(name, str) and name in known:
            stored[location] = known[name].model_copy(update={"source": reference.source})
            progress.note(f"{reference.source}: kept as an earlier release misread it")
    return [Photograph(place, stored.get(place, reference)) for place, reference in photographs]


def _first_id(max_side: int, photograph: Photograph) -> str:
    return checksum(load_as_first_released(photograph.location, max_side))
