"""Builds, resumes, extends or repairs a dataset: all four are the same run."""

from collections import Counter, deque
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from factory.basics import timing
from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.building import staging
from factory.building.outputs import NO_OUTPUTS, OutputFolders, remember_settled
from factory.building.plan import BuildPlan, check_dataset, find_alike, make_plan, photograph_paths
from factory.building.reference_builder import Assignment, Built, ReferenceBuilder
from factory.building.rescore import add_scores, later_metrics, missing_scores
from factory.cluster import preflight
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.cluster.pools import open_pool
from factory.dataset import layout, parts, tables
from factory.dataset.anchors import stored_anchors
from factory.dataset.commit import CommitInputs, commit
from factory.dataset.manifest import Manifest, Reference, Skipped, StoredRecipe
from factory.dataset.verify import fault_in, find_damage
from factory.metrics.catalogue import METRICS, fetch_weights
from factory.recipes import Recipe
from factory.recipes.loading import check_fusion
from factory.recipes.variants import variants
from factory.storage import PARTIAL_SUFFIX, Location, Where
from factory.storage.documents import read_document, serialise
from factory.storage.lease import exclusive


@dataclass(frozen=True)
class BuildResult:
    manifest: Manifest
    rendered: int  # the number of references rendered in this run
    passed_over: Counter[str]  # counts of ignored files, by kind


@dataclass
class _Work:
    """What the workers have done in this run."""

    progress: Progress
    images: dict[str, int] = field(default_factory=dict)  # that each reference then had
    failed: list[Skipped] = field(default_factory=list)
    broken: set[str] = field(default_factory=set)  # references

    def fail(self, reference: Reference, failure: Failure) -> None:
        self.broken.add(reference.id)
        self.failed.append(Skipped(source=reference.source, cause=failure.cause))
        self.progress.note(f"failed {reference.source}: {failure}")

    def add(self, reference: Reference, built: Built) -> None:
        self.images[reference.id] = built.images
        self.failed += built.failed
        for entry in built.failed:
            self.progress.note(f"failed {entry.source}: {entry.cause}")


def build(
    photographs: Where,
    root: Location,
    recipe: Recipe,
    *,
    outputs: OutputFolders = NO_OUTPUTS,
    workers: int | None = None,
    use_gpus: bool = True,
    repair: bool = False,
    progress: Progress = SILENT,
) -> BuildResult:
    paths = photograph_paths(photographs, root)
    source = Location(paths[0].url)
    recipe = check_dataset(root, recipe, bool(outputs.by_name))
    fetch_weights(recipe.scored_metrics, progress)
    with exclusive(root, progress) as lease, open_pool(workers, progress, job=root) as pool:
        previous = read_document(Manifest, root / layout.MANIFEST)
        fusion = previous.label_scale.fusion if previous else recipe.fusion
        check_fusion(fusion)
        anchors = stored_anchors(root, previous)
        added = previous.added_metrics if previous else []
        later = later_metrics(recipe, added)
        preflight.check_nodes(source, progress, lease)
        for folder in outputs.locations:
            preflight.check_nodes(folder, progress)
        _remove_partial_files(root)
        damage = _find_damage(root, previous, pool, progress) if repair else set()
        damaged = {owner for owner in map(layout.owner, damage) if owner}
        plan = make_plan(pool, paths, outputs, root, recipe, damaged, progress)
        alike = find_alike(pool, root, plan, progress)
        _store_recipe(root, recipe)
        (root / layout.SURVEY).write(plan.survey.to_cache())
        with_files = [entry.name for entry in (root / layout.SCORES).entries()]
        unit = ReferenceBuilder(source, root, recipe, sorted({*later, *with_files}), lease)
        if plan.to_render or plan.extensions:
            gains = [METRICS[name].gains_from_gpu for name in later]  # or a plugin is missing
            if use_gpus and any(gains):
                pool.warm_up_gpus()
        _remove_scores(root, plan, with_files)
        work = _render(pool, unit, plan, progress)
        references = _score(pool, unit, plan, work, later, use_gpus)
        pool.release()
        stored = {r.id: r.images for r in previous.references} if previous else {}
        _check_complete(root, references, stored)
        contents = CommitInputs(
            recipe,
            sorted(references),
            fusion=fusion,
            added_metrics=added,
            anchors=anchors,
            skipped=plan.skipped,
            failed=sorted([*plan.failed, *work.failed], key=lambda entry: entry.source),
            alike=alike,
        )
        changed = [
            name
            for name, count in work.images.items()
            if name in references and (name not in plan.done or count != stored.get(name))
        ]
        if (
            changed
            or damage
            or work.broken
            or not previous
            or not _is_committed(root, contents, previous)
        ):
            lease.check()
            previous = commit(root, contents, previous, progress)
        if outputs.by_name:
            remember_settled(root, plan.outputs, work.broken | {e.source for e in work.failed})
        if changed:
            progress.note(timing.summary(pool.seconds))
        passed_over = plan.survey.passed_over + plan.outputs.passed_over
        return BuildResult(previous, len(changed), passed_over)


def _check_complete(root: Location, references: set[str], stored: Collection[str]) -> None:
    """A dataset never loses a reference, so it stays as it was if one is not whole."""
    if lost := set(stored) - references:
        raise FactoryError(
            f"{root / layout.shard_path(min(lost))}: cannot be made again; if its photograph or "
            "one of its outputs has gone, put that back among the others"
        )
    if not references:
        raise FactoryError(f"{root}: no reference could be built")


def _store_recipe(root: Location, recipe: Recipe) -> None:
    """Writes the recipe, unless it is stored already, which preserves its `written_by`."""
    file = root / layout.RECIPE
    with suppress(FactoryError):  # a damaged one is replaced
        stored = read_document(StoredRecipe, file)
        if stored and stored.recipe == recipe:
            return
    file.write(serialise(StoredRecipe(format_version=recipe.format_version, recipe=recipe)))


def _find_damage(
    root: Location, manifest: Manifest | None, pool: Pool, progress: Progress
) -> set[str]:
    """Returns the files that differ from the manifest, and any unlisted, unreadable parts."""
    damage = find_damage(root, manifest, progress, pool) if manifest else {}
    listed = {reference.id for reference in manifest.references} if manifest else set()
    for reference, outcome in pool.map(
        partial(parts.read_part, root, columns=[]), parts.finished_references(root) - listed
    ):
        if isinstance(outcome, Failure):
            damage[layout.part_path(reference)] = "damaged"
    for path, fault in damage.items():
        progress.note(f"{path}: {fault}")
    return set(damage)


def _render(pool: Pool, unit: ReferenceBuilder, plan: BuildPlan, progress: Progress) -> _Work:
    work = _Work(progress)
    pool.seconds.clear()  # leave out the time spent on planning
    if plan.done and plan.to_render:
        progress.note(f"resuming: {len(plan.done):,} done, {len(plan.to_render):,} to render")
    each = len(variants(unit.recipe, ""))
    # The largest go first, so that no worker is left with one at the end.
    queue = sorted(plan.to_render, key=lambda p: -p.reference.width * p.reference.height)
    with staging.staged(pool, queue, unit.root, progress) as queue:
        todo = deque([*map(plan.assignment, queue), *plan.extensions])
        total = sum(assignment.images(each) for assignment in todo)
        with progress.stage("Rendering", total, "images") as advance:
            for assignment, outcome in pool.work_through(unit, todo):
                reference = assignment.photograph.reference
                if isinstance(outcome, Failure):
                    work.fail(reference, outcome)
                elif pool.last_was_doubled and _must_repeat(unit.root, assignment, outcome):
                    todo.append(assignment)
                    continue
                else:
                    work.add(reference, outcome)
                advance(assignment.images(each))
    staging.clear(unit.root)
    _remove_partial_files(unit.root)
    return work


def _must_repeat(root: Location, assignment: Assignment, built: Built) -> bool:
    """Whether two workers that round differently have each written some of its files."""
    if assignment.is_extension or not built.images:
        return False
    facts, _, _ = parts.read_part(root, assignment.photograph.reference.id, columns=[])
    return any(fault_in(root / path, file) for path, file in facts.files.items())


def _score(
    pool: Pool,
    unit: ReferenceBuilder,
    plan: BuildPlan,
    work: _Work,
    metrics: list[str],
    use_gpus: bool,
) -> set[str]:
    """Computes the later metrics, and returns the references that are then whole."""

    def failures(references: set[str]) -> dict[str, Failure]:
        missing = missing_scores(unit.root, sorted(references), metrics)
        return dict(add_scores(pool, unit.root, unit.recipe, missing, use_gpus, work.progress))

    whole = plan.done | {name for name, count in work.images.items() if count}
    files = plan.previous.files if plan.previous else {}
    rolled_back = set()
    for name, failure in failures(whole).items():
        reference = plan.references[name]
        work.fail(reference, failure)
        shard = files.get(layout.shard_path(name))
        if shard and name in plan.done:  # one of its new outputs may be at fault
            unit.roll_back(reference, shard)
            rolled_back.add(name)
        else:
            whole.remove(name)
    for name, failure in failures(rolled_back).items() if rolled_back else ():
        raise FactoryError(f"{plan.references[name].source}: {failure}")
    return whole


def _remove_scores(root: Location, plan: BuildPlan, metrics: list[str]) -> None:
    """Deletes the files of scores for references that are about to be rendered again."""
    again = {photograph.reference.id for photograph in plan.to_render}
    for metric in metrics if again else []:
        for reference in again & parts.stems(root / layout.SCORES / metric):
            (root / layout.scores_path(metric, reference)).remove()


def _is_committed(root: Location, contents: CommitInputs, manifest: Manifest) -> bool:
    return (
        [reference.id for reference in manifest.references] == contents.references
        and (manifest.skipped, manifest.failed) == (contents.skipped, contents.failed)
        and all(
            tables.is_current(root / t, manifest.revision) for t in (layout.LABELS, layout.LADDERS)
        )
    )


def _remove_partial_files(root: Location) -> None:
    """Deletes the temporary files that killed writers leave on a disk. Object storage has none."""
    if root.is_local:
        for folder in ("", layout.SHARDS, layout.REFERENCES, layout.PARTS):
            for entry in (root / folder).entries():
                if entry.name.startswith(".") and entry.name.endswith(PARTIAL_SUFFIX):
                    (root / folder / entry.name).remove()
