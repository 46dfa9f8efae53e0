"""`select`."""

from factory.basics.console import ConsoleProgress
from factory.basics.errors import FactoryError
from factory.cluster.preflight import output_location
from factory.selecting.run import Selected, select_images
from factory.storage import Location
from iqa_factory._arguments import Place, check_least, text_of


def select(
    scores: Place,
    destination: Place,
    *,
    min_score: float | None = None,
    best: float | None = None,
    workers: int | None = None,
) -> Selected:
    """Copies the samples that score at least `min_score`, or the `best` share, in their own form.

    `scores` is a table that `score` wrote. Call it again to resume.
    """
    check_least(1, workers=workers)
    target = output_location(text_of(destination))
    selected = select_images(
        Location.of(scores), target, min_score, best, workers, ConsoleProgress()
    )
    if selected.problems:
        raise FactoryError(f"{target}: is incomplete: {selected.problems[0]}")
    return selected
