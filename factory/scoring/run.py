"""Scores a collection into a table. The same code starts, resumes and updates a job."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from factory.basics import timing
from factory.basics.differences import describe_changes
from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.basics.text import counted
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.cluster.pools import open_pool
from factory.collection.containers import Container, NamedPaths
from factory.collection.paths import NamedPath, expand, with_sidecars
from factory.collection.reader import CollectionReader
from factory.collection.sources import ReadOptions
from factory.collection.walking import walk_named
from factory.images.isolated import ending_idle_decoders
from factory.scoring import last_merge, results
from factory.scoring.blind_model import BlindModel
from factory.scoring.examples import Thumbnail, thumbnails
from factory.scoring.exploring import Explorer
from factory.scoring.merge import ScoreStatistics, merge
from factory.scoring.output import check_table_name
from factory.scoring.plan import ScoringPlan
from factory.scoring.reuse import Reuse, reuse_rows
from factory.scoring.units import UnitResult, UnitScorer, WorkUnit
from factory.storage import Location, redact
from factory.storage.documents import read_document, serialise
from factory.storage.lease import check_unused, exclusive

_FEW = 100  # files or rows, which take a few times as long as Ray takes to start
_UNITS_AHEAD = 64
_PATHS_TRIED = 20
_PROBLEMS_SHOWN = 20

ScoringTask = Container | NamedPaths | Reuse | WorkUnit


@dataclass(frozen=True)
class ScoringResult:
    summary: ScoreStatistics
    scored_now: int
    problems: list[str]  # about inputs whose rows are missing or incomplete
    passed_over: Counter[str]  # by kind
    thumbnails: list[Thumbnail]


@dataclass(frozen=True)
class ScoringOptions:
    read_options: ReadOptions = field(default_factory=ReadOptions)
    with_faults: bool = False
    workers: int | None = None
    use_gpus: bool = True
    with_thumbnails: bool = False
    from_list: str | None = None


def score_collection(
    paths: Sequence[str],
    table: Location,
    model: BlindModel,
    options: ScoringOptions,
    progress: Progress = SILENT,
) -> ScoringResult:
    job = results.ScoringRecord(model=model.identity(), faults=options.with_faults)
    explorer = Explorer.of(table, options.read_options, Location.of("."))
    state = explorer.state
    _check(table, state, job)
    named, problems = expand(paths, options.from_list)
    named = with_sidecars(named) if options.read_options.keep else named
    is_small = partial(_is_small, named, explorer.reader)
    with (
        exclusive(state, progress) as lease,
        ending_idle_decoders(),
        open_pool(
            options.workers, progress, use_gpus=options.use_gpus, job=state, is_small=is_small
        ) as pool,
    ):
        pool.check_nodes(first_present(named) or state, lease)
        (state / results.JOB).write(serialise(job))
        plan = ScoringPlan(named, explorer)
        work = partial(_work, explorer, UnitScorer(model, lease, options.with_faults))
        scored_now = explore_and_score(plan, work, pool, progress)
        problems += plan.problems + [f"{name}: holds no images" for name in plan.empty.values()]
        units = plan.units
        no_images = f"{redact(paths[0] if paths else str(options.from_list))}: holds no images"
        if not units:
            raise FactoryError("; ".join(sorted(problems)[:_PROBLEMS_SHOWN]) or no_images)
        lease.check()
        summary = (
            last_merge.load_cached_summary(state, table, units)
            if plan.already_done == len(units)
            else None
        )
        if summary is None:
            summary = merge(units, table, options.with_faults, options.read_options.keep, progress)
            last_merge.cache_summary(state, table, units, summary)
        (state / results.INPUTS).write(serialise(_inputs(named, explorer.reader)))
        if scored_now:
            progress.note(timing.summary(pool.seconds))
        pictures = thumbnails(summary, pool) if options.with_thumbnails else []
    problems = sorted(problems) + summary.problems
    if not (summary.scored or summary.bad or problems):
        problems.append(no_images)
    return ScoringResult(
        summary, scored_now, problems, plan.passed_over + summary.passed_over, pictures
    )


def _is_small(named: Sequence[NamedPath], reader: CollectionReader) -> bool:
    if len(named) > _FEW or not all(_is_free_to_read(Location(path.url)) for path in named):
        return False
    return sum(1 for _ in islice(walk_named(reader, named), _FEW + 1)) <= _FEW


def _is_free_to_read(place: Location) -> bool:
    """Remote storage would cost requests, and a pipe can be read only once."""
    return place.is_local and not Path(place.url).is_fifo()


def first_present(named: Sequence[NamedPath]) -> Location | None:
    """Returns an existing path for the check that every node can see the collection.

    Web URLs are left out, since a listed server may be gone.
    """
    locations = (Location(path.url) for path in named[:_PATHS_TRIED])
    return next((each for each in locations if not each.is_web and each.exists()), None)


def _inputs(named: Sequence[NamedPath], reader: CollectionReader) -> results.InputRecord:
    return results.InputRecord(
        paths=[
            (results.escaped(redact(path.url)), path.shown, path.is_match, path.is_listed)
            for path in named
        ],
        had_secrets=any(redact(path.url) != path.url for path in named),
        working_folder=results.escaped(reader.working_folder.url),
        column=reader.read_options.column,
        suffix=reader.read_options.suffix,
        keep=list(reader.read_options.keep),
    )


def _check(table: Location, state: Location, job: results.ScoringRecord) -> None:
    check_table_name(table)
    state.check_reachable()
    if stored := read_document(results.ScoringRecord, state / results.JOB):
        changes = describe_changes(
            *(each.model | {"faults": each.faults} for each in (stored, job))
        )
        if changes and (state / results.PARTS).entries():
            raise FactoryError(
                f"{table}: was begun with another model: {changes}. "
                f"Use a new name, or delete it and {state.name}"
            )
    elif table.exists() and table.entry().size:
        raise FactoryError(f"{table}: exists, without the {state.name} of a job; use a new name")
    else:
        check_unused(state, "a scoring job's state")


def _work(explorer: Explorer, score: UnitScorer, task: ScoringTask) -> Any:
    if isinstance(task, WorkUnit):
        return score(task)
    with timing.spent_on("reading"):
        return reuse_rows(task) if isinstance(task, Reuse) else explorer.explore(task)


def explore_and_score(
    plan: ScoringPlan, work: Callable[[ScoringTask], Any], pool: Pool, progress: Progress
) -> int:
    """Runs listing and scoring tasks from one queue. Returns the number of images newly read."""
    queue: deque[ScoringTask] = deque()
    scored = parts = parts_on_gpus = 0

    def refill() -> None:
        """Puts listing first, but limits its lead, since queued units hold their file names."""
        while plan.ready:
            queue.append(plan.ready.popleft()._replace(is_isolated=not pool.survives_crashes))
        while plan.places and len(queue) < 2 * pool.size + _UNITS_AHEAD:
            queue.appendleft(plan.places.popleft())

    refill()
    with progress.stage("Scoring", lambda: len(plan) - plan.already_done, "parts") as advance:
        for task, outcome in pool.work_through(work, queue):
            if isinstance(task, WorkUnit) and _may_have_crashed(task, outcome):
                queue.append(task._replace(is_isolated=True))
            elif isinstance(task, WorkUnit):
                scored += _record(plan, task, outcome)
                parts += 1
                parts_on_gpus += pool.last_had_gpu
                advance(1)
            elif isinstance(outcome, Failure):
                raise outcome.as_error(str(task))
            elif isinstance(task, Reuse):
                plan.ready += outcome
            else:
                plan.add(task, outcome)
            refill()
    if parts and plan.already_done:
        progress.note(f"resuming found {plan.already_done:,} of {len(plan):,} parts done")
    if parts_on_gpus:
        progress.note(f"the GPUs scored {parts_on_gpus:,} of {counted(parts, 'part')}")
    return scored


def _may_have_crashed(unit: WorkUnit, outcome: UnitResult | Failure) -> bool:
    return isinstance(outcome, Failure) and outcome.worker_died and not unit.is_isolated


def _record(plan: ScoringPlan, unit: WorkUnit, outcome: UnitResult | Failure) -> int:
    if isinstance(outcome, Failure):
        plan.problems.append(f"{unit}: {outcome}")
        return 0
    if outcome.refusal:
        raise outcome.refusal
    plan.finished(unit, outcome.is_done)
    plan.problems += outcome.unread
    return outcome.scored
