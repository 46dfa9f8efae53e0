"""Moves YOLO's `data.yaml`, its lists of images and its names of classes to a selection."""

import codecs
import posixpath
import shutil
from collections.abc import Iterator
from typing import IO, Any

import yaml

from factory.basics.errors import FactoryError
from factory.images import has_image_suffix
from factory.selecting.annotations.base import Annotations, Verdict

_SPLITS = ("train", "val", "test", "minival")
_LARGEST_DESCRIPTION = 1 << 22


def copy_class_names(_: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    shutil.copyfileobj(source, target)
    return Verdict.FILTERED


def move_description(annotations: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    """Makes its paths relative to itself, or the copy would go on leading to the source."""
    content = source.read(_LARGEST_DESCRIPTION)
    try:
        keys = yaml.safe_load(content)
    except yaml.YAMLError:
        if annotations.file.name.startswith("data."):
            raise FactoryError(f"{annotations.file}: is not valid YAML") from None
        return Verdict.UNRELATED
    if not (isinstance(keys, dict) and keys.keys() & {"names", "nc"}):
        return Verdict.UNRELATED
    folders = annotations.samples.folders
    root = annotations.path_of(str(keys.get("path") or "."))
    root = root if root in folders else annotations.folder  # it may name the author's machine

    def relative(split: Any) -> Any:
        if isinstance(split, list):
            return list(map(relative, split))
        if not isinstance(split, str):
            return split
        path = annotations.path_of(split, root)
        if path in folders or (path.endswith(".txt") and posixpath.dirname(path) in folders):
            return posixpath.relpath(path, annotations.folder)
        return split

    moved = {
        key: relative(value) if key in _SPLITS else value
        for key, value in keys.items()
        if key not in ("path", "download")  # a download would fetch the rejected images again
    }
    rewritten = yaml.safe_dump(moved, sort_keys=False, allow_unicode=True).encode()
    target.write(content if moved == keys else rewritten)
    return Verdict.FILTERED


def filter_list(annotations: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    """Filters a list of images, such as `train.txt`. Darknet's paths start one folder up."""
    samples = annotations.samples
    above = posixpath.dirname(annotations.folder)
    if posixpath.basename(above) == "ImageSets":
        return _filter_ids(annotations, source, target)
    verdict = Verdict.UNRELATED
    for name in _lines(source):
        if not has_image_suffix(name):
            return Verdict.UNRELATED
        paths = (annotations.path_of(name, folder) for folder in (annotations.folder, above))
        if path := next(filter(samples.has_image, paths), None):
            verdict = Verdict.FILTERED
            if posixpath.isabs(name):
                name = f"./{posixpath.relpath(path, annotations.folder)}"
            if samples.keeps_image(path):
                target.write(f"{name}\n".encode(errors="surrogateescape"))
    return verdict


def _filter_ids(annotations: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    """Each line of Pascal VOC's lists starts with an image's stem."""
    verdict = Verdict.UNRELATED
    for line in _lines(source):
        path = annotations.path_of(f"../../JPEGImages/{line.split()[0]}.jpg")
        is_kept = annotations.samples.keeps_file(path)
        verdict = verdict if is_kept is None else Verdict.FILTERED
        if is_kept:
            target.write(f"{line}\n".encode(errors="surrogateescape"))
    return verdict


def _lines(source: IO[bytes]) -> Iterator[str]:
    lines = (line.removeprefix(codecs.BOM_UTF8).decode(errors="surrogateescape") for line in source)
    return filter(None, map(str.strip, lines))
