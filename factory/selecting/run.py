"""Selects from a scored collection. The same code starts a selection and resumes one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from factory.basics.errors import FactoryError, UsageError
from factory.basics.progress import SILENT, Progress
from factory.basics.text import counted
from factory.cluster.outcomes import Failure
from factory.cluster.pools import open_pool
from factory.collection.paths import NamedPath, with_sidecars
from factory.scoring import results
from factory.scoring.output import check_table_name
from factory.scoring.run import first_present
from factory.scoring.scored_table import SCORE_AGAIN, scored_collection
from factory.selecting.checking import check_collection
from factory.selecting.chosen import choose
from factory.selecting.copying import Copier
from factory.selecting.files import CopyResult
from factory.selecting.samples import Samples
from factory.selecting.tasks import plan_tasks
from factory.storage import PARTIAL_SUFFIX, Location
from factory.storage.documents import Versioned, read_document, serialise
from factory.storage.lease import check_unused, exclusive

STATE = ".select"  # below the destination; readers of datasets pass over a hidden name
_JOB = "job.json"
_FEW = 2000  # images, which are copied sooner than Ray starts


class _SelectionRecord(Versioned):
    selection: str  # a hash of the chosen rows, and of the versions of their sources


@dataclass(frozen=True)
class Selected:
    """What `select` did."""

    destination: str
    kept: int  # images
    scored: int  # images in the table
    lowest_score: float  # among those kept
    files_written: int  # in this run
    came_along: int  # images that were not chosen, but share a sample with one that was
    problems: list[str]
    left_behind: int = 0  # files that belong to no image, and were not copied
    first_left_behind: Sequence[str] = ()


def select_images(
    table: Location,
    destination: Location,
    min_score: float | None,
    best: float | None,
    workers: int | None = None,
    progress: Progress = SILENT,
) -> Selected:
    _check_choice(min_score, best)
    check_table_name(table)
    table.check_reachable()
    table.entry()  # so that a missing table is reported first
    explorer, paths = scored_collection(table)
    paths = with_sidecars(paths)
    state = destination / STATE
    _check_destination(destination, paths)
    chosen = choose(table, min_score, best)
    with open_pool(workers, progress, job=state, is_small=lambda: chosen.scored <= _FEW) as pool:
        checked = check_collection(pool, explorer, paths, chosen, progress)
        lacking = len(chosen.keys) - sum(portion.chosen for portion in checked.chosen_units)
        if lacking > 0:
            cause = f" ({min(checked.problems)})" if checked.problems else ""
            raise FactoryError(
                f"{table}: the collection has changed since it was scored, and lacks "
                f"{counted(lacking, 'chosen image')}{cause}; {SCORE_AGAIN}"
            )
        tasks = plan_tasks(checked, paths)
        samples = Samples(checked.images)
        units = sorted(portion.unit.name for portion in checked.chosen_units if portion.chosen)
        copied = CopyResult(problems=sorted(checked.problems))
        with exclusive(state, progress) as lease:
            pool.check_nodes(first_present(paths) or state, lease)
            _begin(state, _SelectionRecord(selection=results.hashed(chosen.digest(), units)))
            with progress.stage("Copying", len(tasks), "parts") as advance:
                for task, outcome in pool.map(Copier(destination, chosen, samples, lease), tasks):
                    if isinstance(outcome, Failure):
                        outcome = CopyResult(problems=[f"{task}: {outcome}"])
                    copied += outcome
                    advance(1)
            _remove_partial_files(destination)
    return Selected(
        str(destination),
        len(chosen.keys) - samples.dropped_masks,
        chosen.scored,
        chosen.lowest_score,
        copied.files,
        copied.came_along,
        copied.problems,
        copied.left_behind,
        copied.first_left_behind,
    )


def _check_choice(min_score: float | None, best: float | None) -> None:
    if (min_score is None) == (best is None):
        raise UsageError("give either --min-score or --best")
    if best is not None and not 0 <= best <= 1:
        raise UsageError(f"--best is a share from 0 to 1, such as 0.25; it cannot be {best:g}")
    if min_score is not None and math.isnan(min_score):
        raise UsageError("--min-score must be a number")


def _check_destination(destination: Location, paths: Sequence[NamedPath]) -> None:
    destination.check_reachable()
    for path in paths:
        source = Location(path.url)
        if destination.lies_in(source) or source.lies_in(destination):
            raise UsageError(f"{destination}: overlaps {source}, which is never written to")
    if not (destination / STATE / _JOB).exists():
        check_unused(destination, "a selection", besides=(STATE,))


def _begin(state: Location, job: _SelectionRecord) -> None:
    stored = read_document(_SelectionRecord, state / _JOB)
    if stored and stored.selection != job.selection:
        raise FactoryError(f"{state.parent}: holds another selection; use a new folder")
    (state / _JOB).write(serialise(job))


def _remove_partial_files(destination: Location) -> None:
    """Deletes the temporary files that killed writers leave on a disk. Object stores have none."""
    if destination.is_local:
        for path in Path(destination.url).rglob(f".*{PARTIAL_SUFFIX}"):
            if STATE not in path.relative_to(destination.url).parts:
                path.unlink(missing_ok=True)
