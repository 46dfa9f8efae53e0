"""One run for each of several random splits of a rated database, and their median figures."""

import statistics
from collections.abc import Callable
from typing import Any

from factory.basics.progress import Progress
from factory.rated.databases import RatedDatabase
from factory.storage import Location
from factory.storage.documents import Versioned, serialise
from factory.storage.lease import check_unused

from ..data.rated import RatedData
from ..data.sources import TrainingData
from .run_folder import Results

MEDIANS = "medians.json"


class Medians(Versioned):
    splits: int
    test: dict[str, float | None]


def train_on_splits(
    database: RatedDatabase,
    root: Location,
    splits: int,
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
        results = train(RatedData(database, number), root / f"split-{number}")
        tests += [results.test] if results.test else []

    def median(figure: str) -> float | None:
        defined = [test[figure] for test in tests if test[figure] is not None]
        return statistics.median(defined) if defined else None

    medians = Medians(splits=splits, test={f: median(f) for f in ("srcc", "plcc", "krcc", "rmse")})
    (root / MEDIANS).write(serialise(medians))
    return medians
