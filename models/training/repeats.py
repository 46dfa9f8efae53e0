"""One run for each of several random splits of a rated database, and their typical figures."""

import statistics
from collections.abc import Callable
from typing import Any

from factory.basics.progress import Progress
from factory.rated.databases import RatedDatabase
from factory.recipes.schema import SplitShares
from factory.storage import Location
from factory.storage.documents import Versioned, serialise
from factory.storage.lease import check_unused

from ..data.rated import RatedData
from ..data.sources import TrainingData
from .run_folder import Results

MEDIANS = "medians.json"
_FIGURES = "srcc", "plcc", "krcc", "rmse"


class Medians(Versioned):
    splits: int
    test: dict[str, float | None]  # the medians
    test_mean: dict[str, float | None]


def train_on_splits(
    database: RatedDatabase,
    root: Location,
    splits: int,
    shares: SplitShares | None,
    train: Callable[[TrainingData, Location], Results],
    progress: Progress,
) -> Medians:
    """Trains one run for each split. Finished runs are kept, so more splits can be added later."""
    root.check_reachable()
    if not (root / "split-1").exists():
        check_unused(root, "a run over several splits")
    tests: list[dict[str, Any]] = []
    for number in range(1, splits + 1):
        progress.note(f"split {number} of {splits}")
        results = train(RatedData(database, number, shares=shares), root / f"split-{number}")
        tests += [results.test] if results.test else []

    def typical(average: Callable[[list[float]], float]) -> dict[str, float | None]:
        defined = {f: [test[f] for test in tests if test[f] is not None] for f in _FIGURES}
        return {figure: average(own) if own else None for figure, own in defined.items()}

    medians = Medians(
        splits=splits, test=typical(statistics.median), test_mean=typical(statistics.mean)
    )
    (root / MEDIANS).write(serialise(medians))
    return medians
