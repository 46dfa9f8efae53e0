"""Finds the usable photographs of a collection. Listing and decoding run on the cluster."""

import base64
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from factory import images
from factory.basics.errors import (
    AccessDenied,
    BadImage,
    MissingFile,
    OutOfMemory,
    memory_checked,
)
from factory.basics.progress import Progress
from factory.building.candidates import Candidate, find_candidates, group_into_tasks
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.collection.paths import NamedPath
from factory.collection.sources import StoredImage
from factory.collection.walking import read_each
from factory.dataset import duplicates, layout
from factory.dataset.manifest import Reference, Skipped
from factory.images import EncodedImage, content
from factory.images.pixels import Pixels, checksum, dimensions
from factory.recipes.schema import LEAST_SIDE
from factory.storage import Location


class Photograph(NamedTuple):
    """Where a source photograph is, and the reference that it becomes."""

    location: Location | StoredImage
    reference: Reference

    def __str__(self) -> str:
        return self.reference.source


class CheckedPhotograph(NamedTuple):
    reference: Reference
    thumbnail: bytes


@dataclass
class Survey:
    """The usable photographs of a collection, and the files that were left out."""

    photographs: list[Photograph] = field(default_factory=list)  # by name; duplicates included
    skipped: list[Skipped] = field(default_factory=list)
    failed: list[Skipped] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)  # counts of ignored files, by kind
    versions: dict[str, str] = field(default_factory=dict)  # by source name
    thumbnails: dict[str, bytes] = field(default_factory=dict)  # by reference

    def to_cache(self) -> bytes:
        """Serialises a cache, so that the next survey need not decode unchanged photographs."""
        known = [
            (
                self.versions[r.source],
                r.model_dump(),
                base64.b64encode(self.thumbnails[r.id]).decode(),
            )
            for _, r in self.photographs
        ]
        return json.dumps([entry for entry in known if entry[0]]).encode()

    def add(self, location: StoredImage, examined: CheckedPhotograph) -> None:
        self.photographs.append(Photograph(location, examined.reference))
        self.thumbnails[examined.reference.id] = examined.thumbnail


def survey(
    pool: Pool,
    paths: list[NamedPath],
    root: Location,
    left_out: Sequence[Location],
    max_side: int,
    progress: Progress,
) -> Survey:
    """Lists and checks the photographs."""
    known = load_cache(root)
    inventory = find_candidates(pool, paths, [root, *left_out])
    found = Survey(failed=inventory.problems, passed_over=inventory.passed_over)
    unknown = []
    for candidate in inventory.candidates:
        found.versions[candidate.name] = candidate.version
        if examined := known.get((candidate.name, candidate.version)):
            found.add(candidate.image, examined)
        else:
            unknown.append(candidate)
    shares = group_into_tasks(unknown, pool.size)
    with progress.stage("Checking", len(unknown), "files") as advance:
        for share, outcomes in pool.map(partial(_examine_all, max_side), shares, _share_name):
            for number, candidate in enumerate(share):
                outcome = outcomes if isinstance(outcomes, Failure) else outcomes[number]
                if isinstance(outcome, CheckedPhotograph):
                    found.add(candidate.image, outcome)
                else:
                    listed = found.failed if outcome.is_retryable else found.skipped
                    listed.append(Skipped(source=candidate.name, cause=str(outcome)))
            advance(len(share))
    found.photographs.sort(key=lambda photograph: photograph.reference.source)
    return found


def load_reference(file: EncodedImage, source: str, max_side: int) -> tuple[Pixels, Reference]:
    """Decodes a photograph, scales it down towards `max_side`, and measures its content."""
    original = images.decode(file.read(), file.name)
    pixels = images.fit_within(original, max_side, LEAST_SIDE) if max_side else original
    scaled = pixels is not original
    if min(pixels.shape[:2]) < LEAST_SIDE:
        size = dimensions(original)
        raise BadImage(f"too small: {size}, and each side must be at least {LEAST_SIDE} px")
    return pixels, Reference(
        id=checksum(pixels),
        source=source,
        width=pixels.shape[1],
        height=pixels.shape[0],
        spatial_information=round(content.spatial_information(pixels), 4),
        colourfulness=round(content.colourfulness(pixels), 4),
        sharpness=round(content.sharpness(pixels), 4),
        scaled_from=(original.shape[1], original.shape[0]) if scaled else None,
    )


def _share_name(share: list[Candidate]) -> str:
    return share[0].image.source.shown if share[1:] else share[0].name


def _examine_all(max_side: int, share: list[Candidate]) -> list[CheckedPhotograph | Failure]:
    files = read_each([candidate.image for candidate in share])
    return [
        _examine(max_side, candidate, file) for candidate, file in zip(share, files, strict=True)
    ]


def _examine(
    max_side: int, candidate: Candidate, file: EncodedImage
) -> CheckedPhotograph | Failure:
    try:
        with memory_checked():
            pixels, reference = load_reference(file, candidate.name, max_side)
        if content.is_blank(pixels):
            raise BadImage("blank: it is all of one colour, and so no example of good quality")
        return CheckedPhotograph(reference, duplicates.thumbnail(pixels))
    except (AccessDenied, MissingFile) as error:
        if not candidate.may_be_at_fault:
            raise
        return Failure(f"unreadable: {str(error).removeprefix(f'{candidate.image}: ')}")
    except (BadImage, OutOfMemory) as error:
        return Failure(str(error), is_retryable=isinstance(error, OutOfMemory))


def load_cache(root: Location) -> dict[tuple[str, str], CheckedPhotograph]:
    """Reads what `Survey.to_cache` gave, by each photograph's name and version."""
    try:
        return {
            (keys["source"], version): CheckedPhotograph(
                Reference(**keys), base64.b64decode(thumbnail)
            )
            for version, keys, thumbnail in json.loads((root / layout.SURVEY).read())
        }
    except (MissingFile, ValueError, TypeError, KeyError):  # it is only a cache
        return {}
