"""Moves YOLO's `data.yaml`, its lists of images and its names of classes to a selection."""

import codecs
import posixpath
import shutil
from typing import IO, Any

import yaml

from factory.basics.errors import FactoryError
from factory.selecting.annotations.base import Annotations, Verdict, verdict_on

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
    folders = annotations.folder, posixpath.dirname(annotations.folder)
    known = 0
    kept = 0
    for line in source:
        name = line.removeprefix(codecs.BOM_UTF8).strip().decode(errors="surrogateescape")
        paths = (annotations.path_of(name, folder) for folder in folders)
        path = next(filter(samples.has_image, paths), None) if name else None
        known += path is not None
        if path and samples.keeps_image(path):
            kept += 1
            if posixpath.isabs(name):
                name = f"./{posixpath.relpath(path, annotations.folder)}"
            target.write(f"{name}\n".encode(errors="surrogateescape"))
    return verdict_on(known, kept)
