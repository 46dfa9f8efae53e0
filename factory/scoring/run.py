"""Scores a collection into a table. A first run, a resumed one and an update are the same."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from factory.basics.differences import describe_changes
from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.cluster import connection, demand, preflight
from factory.cluster.pool import Failure, Pool
from factory.scoring import results
from factory.scoring.examples import Thumbnail, thumbnails
from factory.scoring.judge import BlindJudge
from factory.scoring.merge import Summary, merge
from factory.scoring.output import check_table_name
from factory.scoring.plan import Found, Planner
from factory.scoring.samples import Choices
from factory.scoring.units import ScoreUnit
from factory.storage import Location, redact
from factory.storage.documents import read_document, serialise
from factory.storage.lease import check_unused, exclusive


@dataclass(frozen=True)
class Scored:
    summary: Summary
    scored_now: int
    problems: list[str]  # with whatever has no rows, or not all of them
    thumbnails: list[Thumbnail]


@dataclass(frozen=True)
class Options:
    choices: Choices = field(default_factory=Choices)
    with_faults: bool = False
    workers: int | None = None
    use_gpus: bool = True
    with_thumbnails: bool = False


def score_collection(
    paths: Sequence[str],
    table: Location,
    judge: BlindJudge,
    options: Options,
    progress: Progress = SILENT,
) -> Scored:
    state = table.parent / f"{table.name}.state"
    _check(table, state, job := results.Job(model=judge.identity(), faults=options.with_faults))
    sources = [Location.of(path) for path in paths]
    for source in {source.parent: source for source in sources}.values():
        source.reach()
    with exclusive(state, progress) as lease, connection.connected(), ExitStack() as pools:
        preflight.check_nodes(next(filter(Location.exists, sources), state), lease)
        (state / results.JOB).write(serialise(job))
        pool = pools.enter_context(Pool(options.workers, progress))
        found = Planner(state, options.choices).plan(paths, pool)
        if not found.units:
            raise FactoryError(min(found.problems, default=f"{redact(paths[0])}: holds no images"))
        is_done = all(unit.is_done for unit in found.units)
        if options.use_gpus and not is_done and demand.has_usable_gpu(progress):
            progress.note("scoring on the cluster's GPUs")
            pools.close()
            pool = pools.enter_context(Pool(options.workers, progress, on_gpus=True))
        work = ScoreUnit(judge, lease, options.with_faults, decoders=pool.cpus_each)
        scored_now = _score(found, work, pool, progress)
        lease.check()
        summary = merge(found.units, table, options.with_faults, progress)
        pictures = thumbnails(summary, pool) if options.with_thumbnails else []
    return Scored(summary, scored_now, sorted(found.problems) + summary.damage, pictures)


def _check(table: Location, state: Location, job: results.Job) -> None:
    check_table_name(table)
    state.reach()
    if stored := read_document(results.Job, state / results.JOB):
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


def _score(found: Found, work: ScoreUnit, pool: Pool, progress: Progress) -> int:
    """Marks the units that it finishes, and returns the number of images that they took."""
    units, problems = found.units, found.problems
    todo = {(u.group, u.name): number for number, u in enumerate(units) if not u.is_done}
    if 0 < len(todo) < len(units):
        progress.note(f"resuming: {len(units) - len(todo):,} of {len(units):,} parts are done")
    scored = 0
    with progress.stage("Scoring", len(todo), "parts") as advance:
        for unit, outcome in pool.map(work, [units[n] for n in todo.values()]):
            if isinstance(outcome, Failure):
                problems.append(f"{unit.shard or unit.prefix or 'the files'}: {outcome.cause}")
            elif outcome.refusal:
                raise outcome.refusal
            else:
                units[todo[unit.group, unit.name]] = unit._replace(is_done=not outcome.unread)
                problems += outcome.unread
                scored += outcome.scored
            advance(1)
    return scored
