"""Pairs folders of ready-made outputs, such as a learnt codec's, with their references."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.basics.text import storable
from factory.building.candidates import find_candidates
from factory.building.survey import Survey
from factory.cluster.pool import Pool
from factory.collection.pairing import Partners
from factory.collection.paths import NamedPath, expand
from factory.collection.sources import StoredImage
from factory.dataset import layout
from factory.dataset.manifest import Reference, Skipped
from factory.images import has_image_suffix
from factory.storage import Location


class OutputFolders(NamedTuple):
    by_name: Mapping[str, NamedPath]
    strip_suffix: str = ""

    @property
    def locations(self) -> list[Location]:
        return [Location(path.url) for path in self.by_name.values()]


NO_OUTPUTS = OutputFolders({})


class Output(NamedTuple):
    distortion: str  # its folder's name
    source: str  # that name, and its own below it
    file: StoredImage
    fingerprint: str  # of this file as it is now, with its reference; "" if that is unknown


@dataclass
class PairedOutputs:
    by_reference: dict[str, list[Output]] = field(default_factory=lambda: defaultdict(list))
    skipped: list[Skipped] = field(default_factory=list)
    failed: list[Skipped] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)


def output_folders(typed: Sequence[str], strip_suffix: str) -> OutputFolders:
    """Expands the user's paths and patterns, and names each folder."""
    paths, problems = expand(typed)
    if problems:
        raise FactoryError(problems[0])
    by_name: dict[str, NamedPath] = {}
    for path in paths:
        folder = Location(path.url)
        kind = folder.kind()
        if kind is None or (kind == "file" and has_image_suffix(folder.name)):
            cause = "not a folder" if kind else "no such folder"
            raise FactoryError(f"{folder}: {cause}; --outputs takes a folder of images")
        if (first := by_name.setdefault(storable(folder.name), path)) is not path:
            raise UsageError(
                f"{Location(first.url)} and {folder}: a folder's name is its distortion's name, "
                "so rename one of them"
            )
    return OutputFolders(by_name, strip_suffix)


def pair_outputs(
    pool: Pool,
    folders: OutputFolders,
    root: Location,
    survey: Survey,
    references: Sequence[Reference],
) -> PairedOutputs:
    """Of `references` with one name, such as an edited photograph's versions, the last counts."""
    ids = {reference.source: reference.id for reference in references}
    unusable = {entry.source: entry.cause for entry in (*survey.skipped, *survey.failed)}
    partners = Partners(ids | unusable, folders.strip_suffix)
    paired = PairedOutputs()
    for distortion, path in folders.by_name.items():
        inventory = find_candidates(pool, [path._replace(is_match=False)], [root])
        if not (inventory.candidates or inventory.problems):
            raise FactoryError(f"{Location(path.url)}: it holds no image files")
        paired.failed += inventory.problems
        paired.passed_over += inventory.passed_over
        taken: dict[str, tuple[str, str]] = {}  # by reference: its name, and its output
        for name, version, file in sorted(inventory.candidates, key=lambda each: each.name):
            source = f"{distortion}/{name}"
            found = list({ids.get(each, each): each for each in partners.of(name)}.values())
            if cause := _why_unpaired(found, unusable):
                paired.failed.append(Skipped(source=source, cause=cause))
                continue
            reference = ids[found[0]]
            partner, first = taken.setdefault(reference, (found[0], source))
            if first == source:
                fingerprint = version and _hashed(reference, source, version)
                paired.by_reference[reference].append(Output(distortion, source, file, fingerprint))
            elif partner == found[0]:
                cause = f"its reference {partner} has {first} already; give each a folder"
                paired.failed.append(Skipped(source=source, cause=cause))
            else:
                cause = f"duplicate: its reference is the same picture as that of {first}"
                paired.skipped.append(Skipped(source=source, cause=cause))
    return paired


def _why_unpaired(partners: list[str], unusable: Mapping[str, str]) -> str | None:
    if not partners:
        return "has no reference of its name; --strip-suffix ignores the end of a name"
    if partners[1:]:
        return f"could belong to {partners[0]} or {partners[1]}"
    if partners[0] in unusable:
        return f"its reference {partners[0]} is left out: {unusable[partners[0]]}"
    return None


def _hashed(*facts: str) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def settled_fingerprints(root: Location) -> set[str]:
    """Those of the files that an earlier build has found in the dataset, or put there."""
    try:
        return set(json.loads((root / layout.OUTPUTS).read()))
    except (MissingFile, ValueError, TypeError):  # it is only a cache
        return set()


def remember_settled(root: Location, paired: PairedOutputs, unsettled: set[str]) -> None:
    """`unsettled` names the outputs, and the references, for which the build has failed."""
    fingerprints = [
        output.fingerprint
        for reference, outputs in paired.by_reference.items()
        for output in outputs
        if output.fingerprint and not {reference, output.source} & unsettled
    ]
    (root / layout.OUTPUTS).write(json.dumps(sorted(fingerprints)).encode())
