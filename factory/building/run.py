"""Builds, resumes, extends or repairs a dataset: all four are the same run."""

from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from factory.basics import timing
from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.building import staging
from factory.building.dispatcher import dispatching, report
from factory.building.plan import BuildPlan, check_dataset, find_alike, make_plan, photograph_paths
from factory.building.reference_builder import ReferenceBuilder
from factory.building.rescore import add_scores, missing_scores
from factory.building.scoring import TORCH
from factory.cluster import preflight
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.cluster.pools import open_pool
from factory.dataset import layout, parts, tables
from factory.dataset.anchors import stored_anchors
from factory.dataset.commit import CommitInputs, commit
from factory.dataset.manifest import Manifest, Skipped, StoredRecipe
from factory.dataset.verify import fault_in, find_damage
from factory.metrics.catalogue import METRICS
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


def build(
    photographs: Where,
    root: Location,
    recipe: Recipe,
    *,
    workers: int | None = None,
    use_gpus: bool = True,
    repair: bool = False,
    progress: Progress = SILENT,
) -> BuildResult:
    paths = photograph_paths(photographs, root)
    source = Location(paths[0].url)
    recipe = check_dataset(root, recipe)
    with exclusive(root, progress) as lease, open_pool(workers, progress, job=root) as pool:
        previous = read_document(Manifest, root / layout.MANIFEST)
        check_fusion(previous.label_scale.fusion if previous else recipe.fusion)
        anchors = stored_anchors(root, previous)
        preflight.check_nodes(source, progress, lease)
        _remove_partial_files(root)
        with dispatching(use_gpus and pool.uses_ray) as dispatcher:
            damage = _find_damage(root, previous, pool, progress) if repair else set()
            damaged = {owner for owner in map(layout.owner, damage) if owner}
            plan = make_plan(pool, paths, root, recipe, damaged, progress)
            alike = find_alike(pool, root, plan, progress)
            _store_recipe(root, recipe)
            (root / layout.SURVEY).write(plan.survey.to_cache())
            _remove_added_scores(root, plan)
            unit = ReferenceBuilder(source, root, recipe, lease, dispatcher)
            rendered, failed = _render(pool, unit, plan, progress)
        references = sorted(plan.done | rendered)
        if not references:
            raise FactoryError(f"{root}: no reference could be built")
        stored = {reference.id for reference in previous.references} if previous else set()
        lost = stored - set(references)
        if lost:
            raise FactoryError(
                f"{root / layout.shard_path(min(lost))}: cannot be rendered again without its "
                "photograph; put that back among the others"
            )
        added = previous.added_metrics if previous else []
        if missing := missing_scores(root, references, added):
            add_scores(pool, root, recipe, missing, progress)
        pool.release()
        contents = CommitInputs(
            recipe,
            references,
            fusion=previous.label_scale.fusion if previous else recipe.fusion,
            added_metrics=added,
            anchors=anchors,
            skipped=plan.skipped,
            failed=sorted([*plan.survey.failed, *failed], key=lambda entry: entry.source),
            alike=alike,
        )
        if rendered or damage or not previous or not _is_committed(root, contents, previous):
            lease.check()
            previous = commit(root, contents, previous, progress)
        if rendered:
            progress.note(timing.summary(pool.seconds))
        return BuildResult(previous, len(rendered), plan.survey.passed_over)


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


def _render(
    pool: Pool, unit: ReferenceBuilder, plan: BuildPlan, progress: Progress
) -> tuple[set[str], list[Skipped]]:
    rendered = set()
    failed = []
    on_gpus = 0
    pool.seconds.clear()  # leave out the time spent on planning
    for entry in plan.survey.failed:
        progress.note(f"failed {entry.source}: {entry.cause}")
    if plan.done and plan.to_render:
        progress.note(f"resuming: {len(plan.done):,} done, {len(plan.to_render):,} to render")
    each = len(variants(unit.recipe, ""))
    # The largest go first, so that no worker is left with one at the end.
    queue = sorted(plan.to_render, key=lambda p: -p.reference.width * p.reference.height)
    with (
        staging.staged(pool, queue, unit.root, progress) as queue,
        progress.stage("Rendering", len(queue) * each, "images") as advance,
    ):
        todo = deque(queue)
        for photograph, outcome in pool.work_through(unit, todo):
            reference = photograph.reference
            if isinstance(outcome, Failure):
                failed.append(Skipped(source=reference.source, cause=outcome.cause))
                progress.note(f"failed {reference.source}: {outcome}")
            elif pool.last_was_doubled and _is_mixed(unit.root, reference.id):
                todo.append(photograph)
                continue
            else:
                rendered.add(reference.id)
                on_gpus += TORCH in outcome
            advance(each)
    if unit.dispatcher and rendered:
        report(unit.dispatcher, on_gpus, len(rendered), unit.root, progress)
    staging.clear(unit.root)
    _remove_partial_files(unit.root)
    return rendered, failed


def _is_mixed(root: Location, reference: str) -> bool:
    """Whether two workers that round differently, such as a GPU's, have each written one file."""
    facts, _, _ = parts.read_part(root, reference, columns=[])
    return any(fault_in(root / path, file) for path, file in facts.files.items())


def _remove_added_scores(root: Location, plan: BuildPlan) -> None:
    """Deletes the added metrics' scores for references that are about to be rendered again."""
    for metric in plan.previous.added_metrics if plan.previous else []:
        for photograph in plan.to_render:
            METRICS[metric]  # fails now, not after the rendering, if its plugin is not loaded
            (root / layout.scores_path(metric, photograph.reference.id)).remove()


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
