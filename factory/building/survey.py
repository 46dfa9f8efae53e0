"""Finds the usable photographs in a folder. Listing and decoding run on the cluster."""

import base64
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from factory import images
from factory.basics.errors import AccessDenied, BadImage, MissingFile
from factory.basics.progress import Progress
from factory.basics.text import storable
from factory.cluster.pool import Pool
from factory.cluster.worker import Failure
from factory.dataset import likeness
from factory.dataset.manifest import Reference, Skipped
from factory.images import content
from factory.images.first_release import decode_as_first_released
from factory.images.pixels import Pixels, checksum, dimensions
from factory.recipes.schema import LEAST_SIDE
from factory.storage import Entry, Location


class Photograph(NamedTuple):
    location: Location
    reference: Reference


class Examined(NamedTuple):
    reference: Reference
    thumbnail: bytes


@dataclass
class Survey:
    photographs: list[Photograph] = field(default_factory=list)  # by name; duplicates included
    skipped: list[Skipped] = field(default_factory=list)
    failed: list[Skipped] = field(default_factory=list)
    other_files: int = 0
    versions: dict[str, str] = field(default_factory=dict)  # by source name
    thumbnails: dict[str, bytes] = field(default_factory=dict)  # by reference

    def remembered(self) -> bytes:
        """What spares the next survey from decoding unchanged photographs."""
        known = [
            (
                self.versions[r.source],
                r.model_dump(),
                base64.b64encode(self.thumbnails[r.id]).decode(),
            )
            for _, r in self.photographs
        ]
        return json.dumps([entry for entry in known if entry[0]]).encode()

    def add(self, location: Location, examined: Examined) -> None:
        self.photographs.append(Photograph(location, examined.reference))
        self.thumbnails[examined.reference.id] = examined.thumbnail


def survey(
    pool: Pool, source: Location, output: Location, max_side: int, memory: bytes, progress: Progress
) -> Survey:
    found, known = Survey(), _recall(memory)
    unknown = []
    for name, entry in _walk(pool, source, output, found):
        found.versions[storable(name)] = entry.version
        if examined := known.get((storable(name), entry.version)):
            found.add(source / name, examined)
        else:
            unknown.append(name)
    with progress.stage("Checking", len(unknown), "files") as advance:
        for name, outcome in pool.map(partial(_examine, source, max_side), unknown):
            if isinstance(outcome, Examined):
                found.add(source / name, outcome)
            elif isinstance(outcome, Failure):
                listed = found.failed if outcome.may_pass else found.skipped
                listed.append(Skipped(source=storable(name), cause=str(outcome)))
            else:
                found.other_files += 1
            advance(1)
    found.photographs.sort(key=lambda photograph: photograph.reference.source)
    return found


def load_reference(location: Location, source: str, max_side: int) -> tuple[Pixels, Reference]:
    original = images.decode(location.read(), location.name)
    pixels = images.fit_within(original, max_side, LEAST_SIDE)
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


def load_as_first_released(location: Location, max_side: int) -> Pixels:
    return images.fit_within(decode_as_first_released(location.read()), max_side)


def _examine(source: Location, max_side: int, name: str) -> Examined | None:
    location = source / name
    try:
        if not images.is_image(location):
            return None
        pixels, reference = load_reference(location, storable(name), max_side)
        if content.is_blank(pixels):
            raise BadImage("blank: it is all of one colour, and so no example of good quality")
        return Examined(reference, likeness.thumbnail(pixels))
    except (AccessDenied, MissingFile) as error:
        # One locked file or broken link is that file's fault. On a server it may be the key's.
        if not (location.is_local and os.path.lexists(location.url)):
            raise
        if not images.has_image_suffix(name):
            return None
        raise BadImage(f"unreadable: {str(error).removeprefix(f'{location}: ')}") from None


def _walk(
    pool: Pool, source: Location, output: Location, found: Survey
) -> Iterator[tuple[str, Entry]]:
    folders = [""]
    while folders:
        listings, folders = list(pool.map_all(partial(_list, source, output), folders)), []
        for folder, entries in listings:
            if entries is None:
                found.skipped.append(Skipped(source=storable(folder), cause="unreadable folder"))
            for entry in entries or []:
                if entry.is_folder:
                    folders.append(f"{folder}{entry.name}/")
                else:
                    yield folder + entry.name, entry


def _list(source: Location, output: Location, folder: str) -> list[Entry] | None:
    location = source / folder.rstrip("/")
    try:
        return [] if location.is_same(output) else images.visible_entries(location)
    except AccessDenied:
        if folder and location.is_local:
            return None
        raise


def _recall(memory: bytes) -> dict[tuple[str, str], Examined]:
    try:
        return {
            (keys["source"], version): Examined(Reference(**keys), base64.b64decode(thumbnail))
            for version, keys, thumbnail in json.loads(memory)
        }
    except (ValueError, TypeError, KeyError):  # it is only a cache
        return {}
