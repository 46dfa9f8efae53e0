"""Changes a finished dataset's labels, without rendering anything."""

from collections.abc import Sequence
from dataclasses import dataclass

from factory.basics.errors import FactoryError, UsageError
from factory.basics.progress import SILENT, Progress
from factory.building.rescore import add_scores, later_metrics, missing_scores
from factory.cluster.pools import open_pool
from factory.dataset.anchors import score_anchors
from factory.dataset.commit import CommitInputs, commit
from factory.dataset.manifest import Manifest, read_manifest
from factory.metrics.catalogue import METRICS
from factory.metrics.fixed_rules import FIXED_RULES
from factory.rated.databases import RatedDatabase
from factory.recipes.loading import check_fusion
from factory.recipes.schema import LEVEL_METRIC, Fusion
from factory.storage import Location
from factory.storage.lease import exclusive


@dataclass(frozen=True)
class LabelChanges:
    """What to change about the labels. Unset fusion settings come from the dataset's recipe."""

    anchors: Sequence[RatedDatabase] = ()
    more_metrics: Sequence[str] = ()
    fused_metrics: Sequence[str] = ()
    rule: str | None = None


def relabel(
    root: Location,
    changes: LabelChanges,
    workers: int | None = None,
    use_gpus: bool = True,
    progress: Progress = SILENT,
) -> Manifest:
    read_manifest(root).require_built(root)  # before the lease, which writes into the folder
    with exclusive(root, progress) as lease:
        previous = read_manifest(root)
        recipe = previous.recipe
        references = [reference.id for reference in previous.references]
        fusion = _fusion(changes, previous)
        check_fusion(fusion)
        named = [METRICS[name].name for name in (*changes.more_metrics, *fusion.metrics)]
        metrics = dict.fromkeys([*previous.metrics, *named])
        added = [name for name in metrics if name not in recipe.scored_metrics]
        anchors = score_anchors(
            changes.anchors, list(dict.fromkeys([*fusion.metrics, LEVEL_METRIC])), progress
        )
        if missing := missing_scores(root, references, later_metrics(recipe, added)):
            with open_pool(workers, progress, job=root) as pool:
                for name, failure in add_scores(pool, root, recipe, missing, use_gpus, progress):
                    source = next(r.source for r in previous.references if r.id == name)
                    raise FactoryError(f"{source}: {failure}")
        if previous.label_scale.anchors and not changes.anchors:
            progress.note("the earlier anchors no longer count; give --anchor again to keep them")
        if changes.anchors and fusion.rule in FIXED_RULES:
            progress.note(
                f"anchors only check {fusion.rule}; with --rule sqb, the first fixes the scale"
            )
        contents = CommitInputs(
            recipe, references, fusion, added, anchors, previous.skipped, previous.failed
        )
        lease.check()
        return commit(root, contents, previous, progress)


def _fusion(changes: LabelChanges, manifest: Manifest) -> Fusion:
    own = manifest.recipe.fusion
    ranked = Fusion() if own.rule in FIXED_RULES else own
    rule = changes.rule or (ranked if changes.fused_metrics else own).rule
    if rule not in FIXED_RULES:
        metrics = tuple(dict.fromkeys(changes.fused_metrics or ranked.metrics))
        return Fusion.model_validate({"rule": rule, "metrics": metrics, "k": ranked.k})
    if changes.fused_metrics:
        raise UsageError(f"{rule} has its own metrics; --over is for the rules sqb and bliss")
    # A dataset keeps its own version of a fixed rule, even if a newer one exists.
    known = (fusion for fusion in (manifest.label_scale.fusion, own) if fusion.rule == rule)
    return next(known, Fusion.model_validate({"rule": rule}))
