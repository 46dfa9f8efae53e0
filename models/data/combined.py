"""Several datasets as one source of training data."""

import hashlib
import shlex
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from scipy.cluster.hierarchy import DisjointSet

from factory.basics.errors import UsageError
from factory.building.survey import load_cache
from factory.dataset import duplicates
from factory.dataset.manifest import SPLITS
from factory.dataset.splits import split_group
from factory.dataset.stores import POSITION, Row
from factory.images.pixels import Pixels
from factory.storage import prefetched

from .sources import FactoryData, TrainingData
from .splits import MEMBER, ChooseWindow, Split


class CombinedData:
    """A photograph that is in several of them goes to the split that the first gives it."""

    def __init__(self, members: Sequence[FactoryData]) -> None:
        _check_comparable(members)
        self.members = members
        self.location = members[0].location
        self.is_local = all(member.is_local for member in members)
        self.has_references = all(member.has_references for member in members)
        self._holders = {r.id: member for member in members for r in member.manifest.references}
        self._groups, self._split_of = _joined_splits(members)

    def identity(self) -> dict[str, Any]:
        each = [member.identity() for member in self.members]
        revisions = " ".join(identity["revision"] for identity in each)
        return {
            "revision": hashlib.sha256(revisions.encode()).hexdigest()[:16],
            "recipe": " + ".join(identity["recipe"] for identity in each),
            "references": len(self._holders),
            "images": sum(identity["images"] for identity in each),
            "labels": each[0]["labels"],
        }

    def split(self, name: str) -> Split:
        wanted = [reference for reference, split in self._split_of.items() if split == name]
        is_wanted = pc.field("reference").isin(pa.array(wanted, pa.string()))
        return Split(self._labels.filter(is_wanted).combine_chunks(), self, self._groups)

    @cached_property
    def _labels(self) -> pa.Table:
        """All the rows, with the columns that they have in common."""
        tables = [member.labels(None) for member in self.members]
        needs_position = any(POSITION in table.column_names for table in tables)
        for number, table in enumerate(tables):
            if needs_position and POSITION not in table.column_names:
                table = table.append_column(POSITION, pa.repeat(0, len(table)))
            tables[number] = table.append_column(MEMBER, pa.repeat(number, len(table)))
        shared = [n for n in tables[0].column_names if all(n in t.column_names for t in tables)]
        return pa.concat_tables([t.select(shared) for t in tables], promote_options="permissive")

    def __getstate__(self) -> dict[str, Any]:
        """A reader gets its rows with each task."""
        return {name: value for name, value in vars(self).items() if name != "_labels"}

    def fetch(self, labels: Sequence[Row]) -> list[Row]:
        fetched = {
            number: iter(member.fetch([label for label in labels if label[MEMBER] == number]))
            for number, member in enumerate(self.members)
        }
        return [next(fetched[label[MEMBER]]) for label in labels]

    def image(self, label: Row) -> Pixels:
        return self.members[label[MEMBER]].image(label)

    def part(self, label: Row, choose: ChooseWindow) -> Pixels:
        return self.members[label[MEMBER]].part(label, choose)

    def reference(self, reference: str) -> Pixels:
        return self._holders[reference].reference(reference)

    def name(self, label: Row) -> str:
        return self.members[label[MEMBER]].name(label)


def members_of(source: TrainingData) -> Sequence[TrainingData]:
    return source.members if isinstance(source, CombinedData) else [source]


def _check_comparable(members: Sequence[FactoryData]) -> None:
    first_of: dict[str, FactoryData] = {}
    for member in members:
        manifest = member.manifest
        built = manifest.publication.source if manifest.publication else manifest.revision
        if (first := first_of.setdefault(built, member)) is not member:
            raise UsageError(f"{member.location}: is the same dataset as {first.location}")
    fusions = [member.manifest.label_scale.fusion for member in members]
    rule = "perceptual" if any(each.rule == "perceptual" for each in fusions) else "consensus"
    if others := [m for m, each in zip(members, fusions, strict=True) if each.rule != rule]:
        odd = others[0].manifest.label_scale
        why = f"are {odd.name}, not {rule}" if odd.curves else "are ranks within that dataset alone"
        raise UsageError(
            f"{others[0].location}: its labels {why}, so they cannot be compared with the others; "
            f"run {' and '.join(_remedy(member, rule) for member in others)}"
        )
    if len({each.version for each in fusions}) > 1:
        raise UsageError(f"{members[0].location}: the datasets have different versions of {rule}")


def _remedy(member: FactoryData, rule: str) -> str:
    model = member.manifest.label_scale.fusion.reference_model
    options = shlex.join(["--rule", rule, *(["--reference-model", model] if model else [])])
    if member.manifest.publication:
        return f"`iqa-factory fuse {options}` on the source of {member.location}, to publish anew"
    return f"`iqa-factory fuse {shlex.quote(str(member.location))} {options}`"


def _joined_splits(members: Sequence[FactoryData]) -> tuple[dict[str, str], dict[str, str]]:
    """Gives each reference its group, of those that must share a split, and that split."""
    split_of: dict[str, str] = {}  # in the order of the datasets
    holders = defaultdict(set)
    joined = DisjointSet()
    thumbnails: dict[str, bytes] = {}
    for number, member in enumerate(members):
        manifest = member.manifest
        own = {reference: split for split in SPLITS for reference in manifest.splits[split]}
        leaders: dict[str, str] = {}
        for reference in manifest.references:
            split_of.setdefault(reference.id, own[reference.id])
            holders[reference.id].add(number)
            joined.add(reference.id)
            group = split_group(reference, manifest.recipe.splits)
            joined.merge(reference.id, leaders.setdefault(group, reference.id))
        thumbnails |= _thumbnails(member, own.keys() - thumbnails.keys())
    for first, second in duplicates.near_duplicates(thumbnails):
        joined.merge(first, second)
    groups: dict[str, str] = {}
    for name in split_of:
        if name not in groups:
            together = joined.subset(name)
            groups |= dict.fromkeys(together, name)
            if len(set().union(*(holders[each] for each in together))) > 1:
                split_of.update(dict.fromkeys(together, split_of[name]))
    return groups, split_of


def _thumbnails(member: FactoryData, references: set[str]) -> dict[str, bytes]:
    """From the build's cache, or else the references, or else each one's least damaged image."""
    cached = {} if member.manifest.publication else load_cache(member.location)
    known = {reference.id: picture for reference, picture in cached.values()}
    best: dict[str, Row] = {}
    if not member.has_references:
        labels = member.labels(None).sort_by([("sqb", "descending")])
        firsts = pc.index_in(labels["reference"].unique(), labels["reference"].combine_chunks())
        best = {row["reference"]: row for row in labels.take(firsts).to_pylist()}

    def thumbnail(name: str) -> bytes:
        return duplicates.thumbnail(member.image(best[name]) if best else member.reference(name))

    missing = sorted(references - known.keys())
    known |= dict(zip(missing, prefetched(thumbnail, missing), strict=True))
    return {name: known[name] for name in references}
