"""The final step of a build: merges all parts into the labels, the ladders and the manifest.

It reads the parts twice. The first pass keeps only the scores to be fused, and the second streams
the rows out with their labels, so memory holds only a few numbers per image.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.dataset import anchors as anchoring
from factory.dataset import layout, parts, tables, undamaged
from factory.dataset.manifest import (
    SPLITS,
    FileRecord,
    LabelScale,
    Manifest,
    ModelIdentity,
    PluginsUsed,
    Reference,
    Skipped,
)
from factory.dataset.splits import split_references
from factory.dataset.stores import Row
from factory.distortions.catalogue import DISTORTIONS
from factory.labels import fusion
from factory.metrics import fixed_rules
from factory.metrics.catalogue import LEADING_COLUMNS, METRICS, TRAILING_COLUMNS
from factory.metrics.level_scale import level_quality
from factory.recipes.schema import LEVEL_METRIC, Fusion, Recipe
from factory.storage import Location, prefetched
from factory.storage.documents import serialise


@dataclass(frozen=True)
class CommitInputs:
    """What the next revision of a dataset is made from."""

    recipe: Recipe
    references: Sequence[str]
    fusion: Fusion
    added_metrics: Sequence[str] = ()
    anchors: pa.Table | None = None
    skipped: Sequence[Skipped] = ()
    failed: Sequence[Skipped] = ()
    alike: Sequence[tuple[str, str]] = ()  # near-duplicates
    reference_model: ModelIdentity | None = None

    @property
    def metrics(self) -> list[str]:
        return [*self.recipe.scored_metrics, *self.added_metrics]


@dataclass
class _Gathered:
    references: list[Reference] = field(default_factory=list)
    files: dict[str, FileRecord] = field(default_factory=dict)
    libraries: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    outputs: set[str] = field(default_factory=set)
    ladders: list[pa.Table] = field(default_factory=list)
    scores: dict[str, np.ndarray] = field(default_factory=dict)
    undamaged: dict[str, Row] = field(default_factory=dict)  # each reference's own row


def commit(
    root: Location, contents: CommitInputs, previous: Manifest | None, progress: Progress = SILENT
) -> Manifest:
    """Fuses the labels, assigns the splits, and writes the tables and then the manifest."""
    recipe = contents.recipe
    gathered = _gather(root, contents, progress)
    images = sum(reference.images for reference in gathered.references)
    sqb, label_scale = _label(gathered.scores, images, contents)
    gathered.scores.clear()
    if contents.reference_model:
        _add_undamaged(root, contents.reference_model, contents.metrics, gathered)
        label_scale.reference_model = contents.reference_model
        sqb = np.append(undamaged.scaled_labels(sqb[:images], gathered.references), sqb[images:])
        images += len(gathered.references)
    existing = {r: split for split, ids in previous.splits.items() for r in ids} if previous else {}
    split_of = split_references(
        gathered.references, recipe.splits, recipe.seed, existing, contents.alike
    )
    later = tuple(f"{layout.SCORES}/{metric}/" for metric in recipe.scored_metrics)
    is_new_kind = bool(gathered.outputs) or any(path.startswith(later) for path in gathered.files)
    manifest = Manifest(
        format_version=max(recipe.format_version, contents.fusion.format_version, 3 * is_new_kind),
        revision="pending",
        recipe=recipe,
        images=images,
        metrics=contents.metrics,
        outputs=sorted(gathered.outputs),
        plugins=_plugins_used(contents, previous),
        label_scale=label_scale,
        libraries={name: ", ".join(sorted(used)) for name, used in gathered.libraries.items()},
        splits={s: sorted(r for r in contents.references if split_of[r] == s) for s in SPLITS},
        references=gathered.references,
        skipped=list(contents.skipped),
        failed=list(contents.failed),
        files=gathered.files,
    )
    described = manifest.model_dump_json(exclude={"skipped", "failed", "plugins"}).encode()
    digest = hashlib.sha256(described + hashlib.sha256(sqb.data).digest())
    manifest.revision = digest.hexdigest()[:16]

    pieces = {
        layout.LADDERS: iter(gathered.ladders),
        layout.LABELS: _labelled_rows(root, manifest, split_of, sqb, gathered.undamaged, progress),
    }
    if contents.anchors is not None:
        pieces[layout.ANCHORS] = iter([contents.anchors.append_column("sqb", [sqb[images:]])])
    if previous and previous.revision != manifest.revision:
        _keep_previous_tables(root, previous)
    for name, table in pieces.items():
        manifest.files[name] = FileRecord.of(
            tables.write_table(root / name, table, manifest.revision)
        )
    (root / layout.MANIFEST).write(serialise(manifest))
    if contents.anchors is None:
        (root / layout.ANCHORS).remove()
    return manifest


def _plugins_used(contents: CommitInputs, previous: Manifest | None) -> PluginsUsed:
    """What an earlier revision recorded stays, since this job may run without that plugin."""
    used = previous.plugins.model_copy(deep=True) if previous else PluginsUsed()
    steps = [step for chain in contents.recipe.chains for step in chain.steps]
    named = {name for step in steps for name in step.distortion}
    used.distortions = sorted({*used.distortions, *(named & DISTORTIONS.added.keys())})
    for name in contents.metrics:
        if name in METRICS.added and name not in used.metrics:
            used.metrics[name] = "higher" if METRICS[name].higher_is_better else "lower"
    return used


def _gather(root: Location, contents: CommitInputs, progress: Progress) -> _Gathered:
    metrics = list(dict.fromkeys([*contents.fusion.metrics, LEVEL_METRIC]))
    gathered = _Gathered()
    columns = defaultdict(list)
    with progress.stage("Ranking", len(contents.references), "references") as advance:
        read = partial(parts.read_with_scores, root, metrics=contents.metrics, columns=metrics)
        for facts, rows, files in prefetched(read, sorted(contents.references)):
            reference = facts.reference
            gathered.references.append(reference)
            gathered.files |= files
            gathered.outputs |= set(facts.outputs)
            levels = [(reference.id, *level) for level in facts.ladders]
            ladder = [dict(zip(parts.LADDER_SCHEMA.names, row, strict=True)) for row in levels]
            gathered.ladders.append(pa.Table.from_pylist(ladder, parts.LADDER_SCHEMA))
            for library, version in facts.libraries.items():
                gathered.libraries[library].update(version.split(", "))
            for name in metrics:
                columns[name].append(rows[name].to_numpy().copy())  # copying frees Arrow's buffer
            advance(1)
    for name in metrics:
        if contents.anchors is not None:
            columns[name].append(contents.anchors[name].to_numpy())
        gathered.scores[name] = np.concatenate(columns.pop(name))
    return gathered


def _add_undamaged(
    root: Location, model: ModelIdentity, metrics: Sequence[str], gathered: _Gathered
) -> None:
    folder = undamaged.folder_for(model, metrics)
    paths = [undamaged.path_in(folder, reference.id) for reference in gathered.references]
    for number, image in enumerate(prefetched(partial(undamaged.read, root), paths)):
        reference = gathered.references[number].with_score(image.score)
        gathered.references[number] = reference
        gathered.undamaged[reference.id] = image.row
        gathered.files[paths[number]] = image.file


def _label(
    scores: fusion.Scores, images: int, contents: CommitInputs
) -> tuple[np.ndarray, LabelScale]:
    anchors = contents.anchors
    if version := contents.fusion.version:
        members = fixed_rules.members(contents.fusion.rule, version)
        labels = fixed_rules.combine(contents.fusion.rule, scores, version)
        return labels, LabelScale(
            fusion=contents.fusion,
            k=None,
            fitted_to="level scale",
            logistic=None,
            anchors=[] if anchors is None else anchoring.agreements(anchors, labels[images:]),
            curves={name: member.curve for name, member in members.items()},
        )
    if anchors is None:
        fitted_to = "level scale"
        known = slice(None)
        quality = level_quality(scores[LEVEL_METRIC])
    else:
        fitted_to, quality = anchoring.first_database(anchors)
        known = slice(images, images + len(quality))
    sqb, k, logistic = fusion.fuse(scores, contents.fusion, known, quality)
    agreements = [] if anchors is None else anchoring.agreements(anchors, sqb[images:])
    if agreements and not (agreements[0].srcc or 0) > 0:
        raise FactoryError(
            f"{fitted_to}: its opinions do not rise with the metrics (SRCC {agreements[0].srcc}), "
            "so it cannot fix the scale; is its direction right?"
        )
    return sqb, LabelScale(
        fusion=contents.fusion, k=k, fitted_to=fitted_to, logistic=logistic, anchors=agreements
    )


def _labelled_rows(
    root: Location,
    manifest: Manifest,
    split_of: dict[str, str],
    sqb: np.ndarray,
    own_rows: dict[str, Row],
    progress: Progress,
) -> Iterator[pa.Table]:
    start = 0
    ids = (reference.id for reference in manifest.references)
    names = [*LEADING_COLUMNS, *manifest.metrics, *TRAILING_COLUMNS]
    with progress.stage("Labelling", manifest.images, "images") as advance:
        for facts, rows, _ in prefetched(
            partial(parts.read_with_scores, root, metrics=manifest.metrics), ids
        ):
            reference = facts.reference
            shard = layout.shard_path(reference.id)
            shards = [shard if shard in facts.files else None] * len(rows)
            if own := own_rows.get(reference.id):
                file = layout.reference_path(reference.id)
                placed = own | {"offset": 0, "size": facts.files[file].size}
                rows = pa.concat_tables([pa.Table.from_pylist([placed], rows.schema), rows])
                shards.insert(0, file)
            count = len(rows)
            same_for_all = {
                "reference": reference.id,
                "source": reference.source,
                "split": split_of[reference.id],
            }
            columns = {
                **dict(zip(rows.column_names, rows.columns, strict=True)),
                **{
                    name: pa.repeat(pa.scalar(v, pa.string()), count)
                    for name, v in same_for_all.items()
                },
                "shard": pa.array(shards, pa.string()),
                "sqb": sqb[start : start + count],
            }
            yield pa.table({name: columns[name] for name in names})
            start += count
            advance(count)


def _keep_previous_tables(root: Location, previous: Manifest) -> None:
    """Copies the current tables aside, so that readers of the old manifest can still find them."""
    for entry in (root / layout.PREVIOUS).entries():
        if not entry.name.startswith(previous.revision):
            (root / layout.PREVIOUS / entry.name).remove()
    for name in (layout.LABELS, layout.LADDERS, layout.ANCHORS):
        if name in previous.files and tables.is_current(root / name, previous.revision):
            (root / name).copy_to(root / layout.previous_path(previous.revision, name))
