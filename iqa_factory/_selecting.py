"""`select`."""

from typing import Annotated

from factory.basics.console import ConsoleProgress
from factory.basics.errors import Incomplete
from factory.selecting.run import Selected, select_images
from factory.storage import Location
from iqa_factory._arguments import Place, output_at
from iqa_factory._flags import Flag, checked


@checked
def select(
    scores: Place,
    destination: Place,
    *,
    min_score: Annotated[float | None, Flag("X")] = None,
    best: Annotated[float | None, Flag("SHARE")] = None,
    workers: Annotated[int | None, Flag("N", least=1)] = None,
) -> Selected:
    """Copies the samples that score at least `min_score`, or the `best` share, in their own form.

    Call it again to resume.

    Args:
        scores: A table that `score` wrote.
        destination: A new folder, or one with a part of the same selection.
        min_score: Keep the images that score at least this.
        best: Keep this share of the images, from 0 to 1.
        workers: The number of workers. By default, one for each CPU.

    Example:
        >>> iqa.score("photos", out="scores.parquet").scored
        3
        >>> iqa.select("scores.parquet", "good", best=0.5).kept
        2
    """
    target = output_at(destination)
    table = Location.of(scores)
    selected = select_images(table, target, min_score, best, workers, ConsoleProgress())
    if problems := selected.problems:
        raise Incomplete(f"{target}: is incomplete: {problems[0]}", selected, problems)
    return selected
