"""The `train` command: opens a dataset, ratings or a teacher's scores, and starts the runs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.basics.progress import Progress
from factory.basics.text import counted
from factory.cluster import connection
from factory.cluster.submission import output_location
from factory.dataset.detection import is_dataset
from factory.labels.direction import check_direction
from factory.rated.databases import open_database
from factory.scoring.scored_images import is_table_of_scores
from factory.storage import Location

from ..data.combined import CombinedData
from ..data.given_splits import given_splits
from ..data.rated import AS_GIVEN, RatedData
from ..data.sources import TrainingData, open_training_data
from ..data.teacher_scores import TeacherScores
from .initial_model import resolve_init
from .repeats import MEDIANS, train_on_splits
from .resolver import TrainOptions
from .run import train_once
from .run_folder import Results, RunFolder


class RatingsOptions(NamedTuple):
    """How a table of ratings is read."""

    direction: str | None
    images: str | None
    columns: dict[str, str] | None


def train(
    request: TrainOptions,
    datasets: Sequence[str],
    run: str,
    reading: RatingsOptions,
    progress: Progress,
    say: Callable[[str], None],
) -> list[Location]:
    """Trains on the datasets, and returns the model files. `say` gets each result as it comes."""
    root = output_location(run)
    if request.init:
        init = resolve_init(request.init, request.model, request.changes or (), root)
        request = request._replace(init=init)
    files = []

    def show(title: str, figures: dict[str, Any] | None) -> None:
        if figures and figures["srcc"] is not None and figures["plcc"] is not None:
            count = f" on {figures['n']:,} images" if "n" in figures else ""
            say(f"{title}: SRCC {figures['srcc']:.4f}, PLCC {figures['plcc']:.4f}{count}")

    def train_on(source: TrainingData, folder: Location) -> Results:
        results = train_once(source, folder, request, progress)
        files.append(RunFolder(folder).model)
        say(f"{files[-1]}: best at epoch {results.best_epoch}")
        show("validation", results.validation)
        show("test", results.test)
        for own in results.datasets:
            show(f"validation of {own.dataset}", own.validation)
            show(f"test of {own.dataset}", own.test)
        return results

    def refuse_random_splits(because: str) -> None:
        if splitting:
            raise UsageError(f"{data}: {because}; {splitting} is for rated databases")

    splitting = "--splits" if request.splits else "--shares" if request.shares else None
    data, *more = datasets
    if more or is_dataset(Location.of(data)):
        members = [open_training_data(each) for each in datasets]
        refuse_random_splits("has its own splits")
        train_on(CombinedData(members) if more else members[0], root)
        return files
    if not any(reading) and is_table_of_scores(Location.of(data)):
        refuse_random_splits("is a table of scores")
        train_on(TeacherScores(Location.of(data)), root)
        return files
    try:
        database = open_database(data, *reading)
    except MissingFile as error:
        raise FactoryError(f"{error}; it is not a dataset either, with no dataset.json") from None
    present = len(database.images)
    if present < database.listed:
        progress.note(f"{database.name}: using {present} of {database.listed} images")
    check_direction(database, progress)
    if splitting and any(image.split for image in database.images):
        progress.note(f"warning: {database.name}: {splitting} draws its own, and ignores `split`")
    if not (splits := request.splits):
        begun = RunFolder(root).begun_with()
        began_at_random = begun and begun.data.get("split") != AS_GIVEN
        given = None if began_at_random or splitting else given_splits(database, progress)
        train_on(RatedData(database, given=given, shares=request.shares), root)
        return files
    request = request._replace(first_split=root / "split-1")
    with connection.connected():
        summary = train_on_splits(database, root, splits, request.shares, train_on, progress)
    tests = counted(splits, "test split")
    show(f"{root / MEDIANS}: mean of {tests}", summary.test_mean)
    show(f"{root / MEDIANS}: median of {tests}", summary.test)
    return files
