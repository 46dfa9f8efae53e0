"""Compares the photographs with what a dataset already holds. Nothing here writes."""

import os
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import pyarrow.compute as pc

from factory import images
from factory.basics.differences import describe_changes
from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.basics.progress import Progress
from factory.basics.text import counted
from factory.building import legacy
from factory.building.outputs import (
    OutputFolders,
    PairedOutputs,
    pair_outputs,
    settled_fingerprints,
)
from factory.building.reference_builder import Assignment
from factory.building.survey import Photograph, Survey, survey
from factory.cluster.pool import Pool
from factory.collection.paths import NamedPath, expand
from factory.dataset import duplicates, layout, parts
from factory.dataset.manifest import Manifest, Reference, Skipped, StoredRecipe
from factory.dataset.reader import DatasetReader
from factory.dataset.stores import Row
from factory.distortions.renderer import READY_MADE
from factory.recipes import Recipe
from factory.storage import Location, Where
from factory.storage.documents import read_document
from factory.storage.lease import check_unused

_PAIRS_NAMED = 20


@dataclass(frozen=True)
class BuildPlan:
    """Which references are already done, which must be rendered, and which files are skipped."""

    survey: Survey
    previous: Manifest | None
    done: set[str]
    to_render: list[Photograph]
    outputs: PairedOutputs
    extensions: list[Assignment]  # for references that are done, and may lack some outputs
    stored_outputs: dict[str, list[Row]]  # the labels of those of the references to be repaired
    skipped: list[Skipped]
    failed: list[Skipped]
    references: dict[str, Reference]  # all that the dataset will hold

    def assignment(self, photograph: Photograph) -> Assignment:
        name = photograph.reference.id
        outputs = self.outputs.by_reference.get(name, ())
        return Assignment(photograph, outputs, stored=self.stored_outputs.get(name, ()))


def photograph_paths(references: Where, root: Location) -> list[NamedPath]:
    """Expands the user's path or pattern, and refuses one that cannot hold photographs."""
    typed = references.url if isinstance(references, Location) else os.fspath(references)
    paths, problems = expand([typed])
    if problems:
        raise FactoryError(problems[0])
    source = Location(paths[0].url)
    if not paths[1:] and not paths[0].is_match:
        if not source.exists():
            raise FactoryError(f"{source}: no such folder; give a folder of photographs")
        if source.kind() == "file" and images.has_image_suffix(source.name):
            raise FactoryError(f"{source}: not a folder; give a folder of photographs")
    if any(Location(path.url).is_same(root) for path in paths):
        raise FactoryError(f"{root}: the dataset needs a folder other than the photographs'")
    return paths


def check_dataset(root: Location, recipe: Recipe, has_outputs: bool) -> Recipe:
    """Refuses a folder that holds other data or another recipe. Returns the recipe to use."""
    root.check_reachable()
    if manifest := read_document(Manifest, root / layout.MANIFEST):
        manifest.require_built(root)
    stored = manifest or read_document(StoredRecipe, root / layout.RECIPE)
    if has_outputs and recipe.store == "recipes":
        raise UsageError("--store recipes does not go with --outputs, which no recipe can render")
    if stored is None:
        check_unused(root, "a dataset")
        return _for_a_new_dataset(recipe, has_outputs)
    recipe = legacy.recipe_as_begun(recipe, stored.recipe)
    if "max_side" not in recipe.model_fields_set and (has_outputs or not stored.recipe.max_side):
        recipe = recipe.model_copy(update={"max_side": stored.recipe.max_side})
    if changes := describe_changes(*(r.model_dump(mode="json") for r in (stored.recipe, recipe))):
        remedy = "`fuse --metric` adds one" if changes.startswith("metrics") else "Use a new folder"
        raise FactoryError(f"{root}: was built with another recipe: {changes}. {remedy}")
    return recipe


def _for_a_new_dataset(recipe: Recipe, has_outputs: bool) -> Recipe:
    if not has_outputs:
        if not recipe.chains:
            raise UsageError(f"the recipe {recipe.name} has no chains; give it some, or --outputs")
        return recipe
    if recipe.max_side and "max_side" in recipe.model_fields_set:
        raise UsageError("max_side does not go with --outputs, which are never rescaled")
    return recipe.model_copy(update={"max_side": 0})


def make_plan(
    pool: Pool,
    paths: list[NamedPath],
    folders: OutputFolders,
    root: Location,
    recipe: Recipe,
    damaged: set[str],
    progress: Progress,
) -> BuildPlan:
    previous = read_document(Manifest, root / layout.MANIFEST)
    found = survey(pool, paths, root, folders.locations, recipe.max_side, progress)
    known = {r.id: r.with_score(None) for r in previous.references} if previous else {}

    photographs = legacy.match_misread(pool, found.photographs, known, recipe.max_side, progress)
    unique: dict[str, Photograph] = {}
    skipped = list(found.skipped)
    # Among identical pictures, keep the one already in the dataset, or else the first by name.
    in_dataset = {(reference.id, reference.source) for reference in known.values()}
    for photograph in sorted(
        photographs, key=lambda p: (p.reference.id, p.reference.source) not in in_dataset
    ):
        first = unique.setdefault(photograph.reference.id, photograph)
        if first is not photograph:
            cause = f"duplicate: the same picture as {first.reference.source}"
            skipped.append(Skipped(source=photograph.reference.source, cause=cause))
    for name, reference in known.items():  # these stay, even if their photographs are gone
        location = unique[name].location if name in unique else root / layout.reference_path(name)
        unique[name] = Photograph(location, reference)

    done = (parts.finished_references(root) & unique.keys()) - damaged
    if recipe.store == "images":
        done &= parts.stems(root / layout.SHARDS)
    if not unique:
        source = f"{Location(paths[0].url)}{' and the others' if paths[1:] else ''}"
        raise FactoryError(f"{source}: no usable photographs{_why_none(skipped + found.failed)}")
    named = [*known.values(), *(photograph.reference for photograph in photographs)]
    outputs = pair_outputs(pool, folders, root, found, named)
    if not recipe.chains:
        for name in unique.keys() - outputs.by_reference.keys() - known.keys() - done:
            skipped.append(Skipped(source=str(unique.pop(name)), cause="it has no output"))
    skipped = sorted([*skipped, *outputs.skipped], key=lambda entry: entry.source)
    failed = [*found.failed, *outputs.failed]
    for verb, entries in (("skipped", skipped), ("failed", failed)):
        for entry in entries:
            progress.note(f"{verb} {entry.source}: {entry.cause}")
    sources = {reference.source for reference in known.values()}
    for name, (_, reference) in unique.items():
        if name not in known and reference.source in sources:
            progress.note(f"{reference.source} has changed: both versions are kept, in one split")
    to_render = [photograph for name, photograph in unique.items() if name not in done]
    references = {name: photograph.reference for name, photograph in unique.items()}
    extensions = _extensions(root, outputs, [references[name] for name in sorted(done)])
    stored = _stored_outputs(root, known.keys() - done) if previous and previous.outputs else {}
    return BuildPlan(
        found, previous, done, to_render, outputs, extensions, stored, skipped, failed, references
    )


def _stored_outputs(root: Location, references: set[str]) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    if references:
        with suppress(FactoryError):  # the labels are damaged too, so only the files can tell
            labels = DatasetReader(root).placed_labels(None, ["key"])
            for row in labels.filter(pc.field("reference").isin(references)).to_pylist():
                if row["levels"] == [READY_MADE]:
                    rows[row["reference"]].append(row)
    return rows


def _extensions(root: Location, outputs: PairedOutputs, done: list[Reference]) -> list[Assignment]:
    settled = settled_fingerprints(root) if outputs.by_reference else set()
    extensions = []
    for reference in done:
        own = outputs.by_reference.get(reference.id, ())
        if new := [output for output in own if output.fingerprint not in settled]:
            copy = Photograph(root / layout.reference_path(reference.id), reference)
            extensions.append(Assignment(copy, new, is_extension=True))
    return extensions


def find_alike(
    pool: Pool, root: Location, plan: BuildPlan, progress: Progress
) -> list[tuple[str, str]]:
    """Finds near-duplicate pairs that include a new reference, so they can share a split."""
    stored = {r.id: r for r in plan.previous.references} if plan.previous else {}
    references = plan.references
    if references.keys() == stored.keys():
        return []
    thumbnails = {n: picture for n, picture in plan.survey.thumbnails.items() if n in references}
    for name, outcome in pool.map(partial(_thumbnail, root), stored.keys() - thumbnails.keys()):
        if isinstance(outcome, bytes):
            thumbnails[name] = outcome
    pairs = [pair for pair in duplicates.near_duplicates(thumbnails) if set(pair) - stored.keys()]
    names = [sorted(references[name].source for name in pair) for pair in pairs]
    for first, second in sorted(names)[:_PAIRS_NAMED]:
        if first != second:
            progress.note(f"{first} and {second} look alike, and will share a split")
    if names[_PAIRS_NAMED:]:
        progress.note(f"and so will {counted(len(names) - _PAIRS_NAMED, 'other pair')}")
    return pairs


def _thumbnail(root: Location, reference: str) -> bytes | None:
    """Makes a thumbnail from the dataset's copy of a reference whose photograph has gone."""
    with suppress(MissingFile):
        return duplicates.thumbnail(images.load(root / layout.reference_path(reference)))
    return None


def _why_none(skipped: list[Skipped]) -> str:
    if not skipped:
        return ": it holds no image files"
    named = "; ".join(f"{entry.source}: {entry.cause}" for entry in skipped[:3])
    more = f"; and {counted(len(skipped) - 3, 'other')}" if skipped[3:] else ""
    return f" ({named}{more})"
