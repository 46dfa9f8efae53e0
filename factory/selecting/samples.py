"""Says which image a loose file belongs to, and whether that image is kept.

A sample is an image with the files that share its stem, in its own folder or in a twin of that
folder. Paths are written as `Location` shows them, so a file in a zip is like any other.
"""

import posixpath
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyarrow as pa

from factory.collection.files import FileSource
from factory.collection.sidecars import stem_of, stems_of
from factory.selecting.hashes import Hashes, hashed

# Folders that mirror a folder of images, in YOLO's layout and in Pascal VOC's.
TWINS = {
    "images": ("labels", "masks", "annotations"),
    "JPEGImages": ("Annotations", "SegmentationClass", "SegmentationObject"),
}
_MIRRORED = {twin: images for images, twins in TWINS.items() for twin in twins}
_LAST_TWIN = re.compile(rf"(.*/)({'|'.join(_MIRRORED)})(?!.*/(?:{'|'.join(TWINS)})/)(/.*)", re.S)
_MASK_ENDING = re.compile(r"[._-]mask$", re.I)
_MASK_BITS = 1  # a pixel. A photograph takes several times as many in a PNG.


@dataclass
class SeenImages:
    """What the listing has shown so far. Paths and stems are held as hashes."""

    paths: list[np.ndarray] = field(default_factory=list)
    stems: list[np.ndarray] = field(default_factory=list)
    leading: list[np.ndarray] = field(default_factory=list)  # of images that are not like masks
    chosen: list[np.ndarray] = field(default_factory=list)  # of such images, if they are chosen
    chosen_masks: list[str] = field(default_factory=list)  # paths of chosen images that are
    folders: set[str] = field(default_factory=set)

    def add(self, source: FileSource, rows: pa.Table, is_chosen: np.ndarray, depth: int) -> None:
        """Only the last `depth` folders of a path are the collection's, and say what a file is."""
        sizes = rows.select(["image", "width", "height"]).to_pylist()
        areas = {row["image"]: (row["width"] or 0) * (row["height"] or 0) for row in sizes}
        wanted = set(rows["image"].filter(is_chosen).to_pylist())
        files = source.files
        paths = {file.name: str(source.location(file.address)) for file in files}
        masks = {
            file.name
            for file in files
            if _is_like_a_mask(_end_of(paths[file.name], depth), file.size, areas.get(file.name, 0))
        }
        self.paths.append(hashed(map(posixpath.normpath, paths.values())))
        self.stems.append(_hashed_stems(paths.values()))
        self.leading.append(_hashed_stems(paths[name] for name in paths.keys() - masks))
        self.chosen.append(_hashed_stems(paths[name] for name in wanted - masks))
        self.chosen_masks += (paths[name] for name in wanted & masks)
        self.folders.update(posixpath.dirname(posixpath.normpath(each)) for each in paths.values())

    def __iadd__(self, other: Self) -> Self:
        self.paths += other.paths
        self.stems += other.stems
        self.leading += other.leading
        self.chosen += other.chosen
        self.chosen_masks += other.chosen_masks
        self.folders |= other.folders
        return self


class Samples:
    """The loose images of a collection, and those of them that are kept."""

    def __init__(self, seen: SeenImages) -> None:
        self._paths = Hashes(seen.paths)
        self._stems = Hashes(seen.stems)
        self._leading = Hashes(seen.leading)
        # A mask's own score says nothing of its photograph.
        alone = [path for path in seen.chosen_masks if not self._leading.first(_owners(path))]
        self._kept = Hashes([*seen.chosen, _hashed_stems(alone)])
        self.dropped_masks = sum(not self.keeps_image(path) for path in seen.chosen_masks)
        self.folders = {above for folder in seen.folders for above in _with_ancestors(folder)}

    def has_image(self, path: str) -> bool:
        return posixpath.normpath(path) in self._paths

    def has_photograph(self, path: str) -> bool:
        return self.has_image(path) and _stem(path) in self._leading

    def keeps_image(self, path: str) -> bool:
        own, *others = _owners(path)
        if own in self._leading:
            return own in self._kept
        return own in self._kept or self._leading.first(others) in self._kept

    def keeps_file(self, path: str) -> bool | None:
        """Whether the image that a file belongs to is kept. None if it belongs to no image."""
        owner = self._stems.first(_owners(path))
        return None if owner is None else self.keeps_image(f"{owner}.jpg")


def _owners(path: str) -> list[str]:
    """The stems of the images that a file may belong to, the likeliest first.

    `a.mask.png` may belong to `a.jpg`, but `x_0.25.jpg` does not belong to `x_0.jpg`.
    """
    stems = [_stem(path)]
    for shorter in stems_of(stems[0]):
        if stems[-1].rpartition(".")[2].isdecimal():
            break
        stems.append(shorter)
    stems.append(_MASK_ENDING.sub("", stems[0]))
    for twin in list(filter(None, map(_LAST_TWIN.fullmatch, stems))):
        above, folder, below = twin.groups()
        stems += above + _MIRRORED[folder] + below, above + below[1:]
    return stems


def _end_of(path: str, depth: int) -> str:
    return "/" + "/".join(path.split("/")[-depth - 1 :])


def _is_like_a_mask(path: str, size: int, area: int) -> bool:
    is_flat = path.lower().endswith(".png") and 8 * size < _MASK_BITS * area
    return is_flat or bool(_LAST_TWIN.fullmatch(path) or _MASK_ENDING.search(stem_of(path)))


def _with_ancestors(folder: str) -> Iterator[str]:
    while folder.strip("/"):
        yield folder
        folder = posixpath.dirname(folder)


def _stem(path: str) -> str:
    return stem_of(posixpath.normpath(path))


def _hashed_stems(paths: Iterable[str]) -> np.ndarray:
    return hashed(map(_stem, paths))
