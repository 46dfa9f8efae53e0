"""Changes a finished dataset's labels, without rendering anything."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

from factory.basics.errors import FactoryError, UsageError
from factory.basics.progress import SILENT, Progress
from factory.building.reference_scores import LoadModel, ReferenceScorer
from factory.building.rescore import add_scores, later_metrics, missing_scores
from factory.cluster.outcomes import Failure
from factory.cluster.pools import open_pool
from factory.dataset.anchors import score_anchors
from factory.dataset.commit import CommitInputs, commit
from factory.dataset.manifest import Manifest, read_manifest
from factory.metrics.catalogue import METRICS
from factory.metrics.fixed_rules import FIXED_RULES
from factory.rated.databases import RatedDatabase
from factory.recipes.loading import check_fusion
from factory.recipes.schema import LEVEL_METRIC, Fusion
from factory.storage import Location, redact
from factory.storage.lease import exclusive

NO_MODEL = "none"
# Either takes about as long as Ray takes to start.
_FEW_SCORES = 1000
_FEW_REFERENCES = 50  # for a reference model


@dataclass(frozen=True)
class LabelChanges:
    """What to change about the labels. Unset fusion settings come from the dataset's recipe."""

    anchors: Sequence[RatedDatabase] = ()
    more_metrics: Sequence[str] = ()
    fused_metrics: Sequence[str] = ()
    rule: str | None = None
    reference_model: str | None = None  # or `NO_MODEL`
    k: float | None = None


def relabel(
    root: Location,
    changes: LabelChanges,
    load_model: LoadModel,
    workers: int | None = None,
    use_gpus: bool = True,
    progress: Progress = SILENT,
) -> Manifest:
    read_manifest(root).require_built(root)  # before the lease, which writes into the folder
    with exclusive(root, progress) as lease:
        previous = read_manifest(root)
        recipe = previous.recipe
        references = [reference.id for reference in previous.references]
        model = _reference_model(changes, previous)
        fusion = _fusion(changes, previous).model_copy(update={"reference_model": model})
        check_fusion(fusion)
        named = [METRICS[name].name for name in (*changes.more_metrics, *fusion.metrics)]
        metrics = list(dict.fromkeys([*previous.metrics, *named]))
        added = [name for name in metrics if name not in recipe.scored_metrics]
        is_anew = bool(changes.reference_model)
        scorer = ReferenceScorer(root, model, load_model, previous, is_anew) if model else None
        anchors = score_anchors(
            changes.anchors, list(dict.fromkeys([*fusion.metrics, LEVEL_METRIC])), progress
        )
        missing = missing_scores(root, references, later_metrics(recipe, added))
        unscored = scorer.missing(references, metrics) if scorer else []
        if missing or unscored:
            is_small = partial(_is_small, previous, missing, len(unscored), metrics)
            with open_pool(workers, progress, job=root, is_small=is_small) as pool:
                _raise_first(add_scores(pool, root, recipe, missing, use_gpus, progress), previous)
                if scorer:
                    failures = scorer.add_scores(pool, unscored, metrics, use_gpus, progress)
                    _raise_first(failures, previous)
        if previous.label_scale.reference_model and not (model or changes.reference_model):
            progress.note(
                "the references' scores no longer count; give --reference-model again to keep them"
            )
        if previous.label_scale.anchors and not changes.anchors:
            progress.note("the earlier anchors no longer count; give --anchor again to keep them")
        if changes.anchors and fusion.rule in FIXED_RULES:
            progress.note(
                f"anchors only check {fusion.rule}; with --rule sqb, the first fixes the scale"
            )
        contents = CommitInputs(
            recipe,
            references,
            fusion,
            added,
            anchors,
            previous.skipped,
            previous.failed,
            reference_model=scorer.identity if scorer else None,
        )
        lease.check()
        return commit(root, contents, previous, progress)


def _is_small(
    manifest: Manifest, missing: dict[str, list[str]], unscored: int, metrics: Sequence[str]
) -> bool:
    """The metrics that run in torch are never small work, and may gain from a GPU."""
    used = metrics if unscored else chain.from_iterable(missing.values())
    if any(name in METRICS and METRICS[name].gains_from_gpu for name in used):
        return False
    scores = sum(each.images * len(missing.get(each.id, ())) for each in manifest.references)
    return scores <= _FEW_SCORES and unscored <= _FEW_REFERENCES


def _raise_first(failures: Iterable[tuple[str, Failure]], manifest: Manifest) -> None:
    for name, failure in failures:
        source = next(r.source for r in manifest.references if r.id == name)
        raise FactoryError(f"{source}: {failure}")


def _reference_model(changes: LabelChanges, manifest: Manifest) -> str | None:
    name = changes.reference_model
    if name and redact(name) != name:
        raise UsageError(
            "--reference-model is stored in the dataset, so it may hold no credentials"
        )
    return None if name == NO_MODEL else name or manifest.recipe.fusion.reference_model


def _fusion(changes: LabelChanges, manifest: Manifest) -> Fusion:
    own = manifest.recipe.fusion
    ranked = Fusion() if own.rule in FIXED_RULES else own
    rule = changes.rule or (ranked if changes.fused_metrics or changes.k else own).rule
    if changes.k and rule != "sqb":
        raise UsageError(f"--k is for the rule sqb, not for {rule}")
    if rule not in FIXED_RULES:
        metrics = tuple(dict.fromkeys(changes.fused_metrics or ranked.metrics))
        return Fusion.model_validate({"rule": rule, "metrics": metrics, "k": changes.k or ranked.k})
    if changes.fused_metrics:
        raise UsageError(f"{rule} has its own metrics; --over is for the rules sqb and bliss")
    # A dataset keeps its own version of a fixed rule, even if a newer one exists.
    known = (fusion for fusion in (manifest.label_scale.fusion, own) if fusion.rule == rule)
    return next(known, Fusion.model_validate({"rule": rule}))
