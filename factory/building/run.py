"""Builds, resumes, extends or repairs a dataset: all four are the same run."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from factory.basics import timing
from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.building.outputs import NO_OUTPUTS, OutputFolders, remember_settled
from factory.building.plan import check_dataset, find_alike, make_plan, photograph_paths
from factory.building.reference_builder import ReferenceBuilder
from factory.building.reference_scores import LoadModel, scorer_for_build
from factory.building.rescore import later_metrics
from factory.building.stages import Stages
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.cluster.pools import open_pool
from factory.dataset import layout, parts, tables
from factory.dataset.anchors import stored_anchors
from factory.dataset.commit import CommitInputs, commit
from factory.dataset.manifest import Manifest, StoredRecipe
from factory.dataset.verify import find_damage
from factory.metrics.catalogue import fetch_weights
from factory.recipes import Recipe
from factory.recipes.loading import check_fusion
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
    load_model: LoadModel,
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
        scorer = scorer_for_build(root, recipe, load_model, previous)
        pool.check_nodes(source, lease)
        for folder in outputs.locations:
            pool.check_nodes(folder)
        _remove_partial_files(root)
        damage = _find_damage(root, previous, pool, progress) if repair else set()
        damaged = {owner for owner in map(layout.owner, damage) if owner}
        plan = make_plan(pool, paths, outputs, root, recipe, damaged, progress)
        if scorer:
            scorer.model_for(plan.references)  # to fail now, and not after the rendering
        alike = find_alike(pool, root, plan, progress)
        _store_recipe(root, recipe)
        (root / layout.SURVEY).write(plan.survey.to_cache())
        # An unfinished `fuse` may have left scores that the manifest does not list.
        with_files = {*later, *(entry.name for entry in (root / layout.SCORES).entries())}
        unit = ReferenceBuilder(source, root, recipe, sorted(with_files), lease)
        stages = Stages(pool, unit, plan, progress)
        stages.run(later, use_gpus)
        if scorer:
            scorer.discard(damage)
            stages.score_references(scorer, [*recipe.scored_metrics, *added], use_gpus)
        pool.release()
        _remove_partial_files(root)
        _check_complete(root, stages.whole, previous)
        contents = CommitInputs(
            recipe,
            sorted(stages.whole),
            fusion=fusion,
            added_metrics=added,
            anchors=anchors,
            skipped=plan.skipped,
            failed=sorted([*plan.failed, *stages.failed], key=lambda entry: entry.source),
            alike=alike,
            reference_model=scorer.identity if scorer else None,
        )
        is_touched = stages.changed or stages.broken or damage
        if is_touched or not previous or not _is_committed(root, contents, previous):
            lease.check()
            previous = commit(root, contents, previous, progress)
        if outputs.by_name:
            remember_settled(root, plan.outputs, stages.broken | {e.source for e in stages.failed})
        if stages.changed:
            progress.note(timing.summary(pool.seconds))
        passed_over = plan.survey.passed_over + plan.outputs.passed_over
        return BuildResult(previous, len(stages.changed), passed_over)


def _check_complete(root: Location, whole: set[str], previous: Manifest | None) -> None:
    """A dataset never loses a reference, so it stays as it was if one is not whole."""
    stored = {reference.id for reference in previous.references} if previous else set()
    if lost := stored - whole:
        raise FactoryError(
            f"{root / layout.shard_path(min(lost))}: cannot be made again; if its photograph or "
            "one of its outputs has gone, put that back among the others"
        )
    if not whole:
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
