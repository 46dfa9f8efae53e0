"""Filters a COCO file: its images, and the annotations that point at them."""

import json
import posixpath
import re
from itertools import compress
from typing import IO, Any

from factory.basics.errors import FactoryError
from factory.selecting.annotations.base import Annotations, Verdict
from factory.storage import Location

MAX_BYTES = 1 << 29  # it is parsed whole. COCO 2017's largest file has 448 MiB.
_START = 1 << 16
_OWN_KEYS = re.compile(rb'"(images|annotations|categories|licenses)"\s*:\s*\[')
_TRIED = 16  # images, in the search for their folder


def check_size(file: Location, size: int) -> None:
    if size > MAX_BYTES and file.name.lower().endswith(".json") and _is_coco(file.read(0, _START)):
        raise FactoryError(
            f"{file}: has {size >> 20:,} MiB, and a COCO file may have {MAX_BYTES >> 20} MiB; "
            "split it, or move it out of the collection"
        )


def filter_file(annotations: Annotations, source: IO[bytes], target: IO[bytes]) -> Verdict:
    if not _is_coco(source.read(_START)):
        return Verdict.UNRELATED
    source.seek(0)
    try:
        whole = json.load(source)
    except (ValueError, RecursionError) as error:
        raise FactoryError(f"{annotations.file}: is not valid JSON: {error}") from None
    images = whole.get("images") if isinstance(whole, dict) else None
    if not isinstance(images, list):
        return Verdict.UNRELATED
    names = list(map(_name_of, images))
    folder = _folder_of(annotations, names) if all(names) else None
    if folder is None:
        return Verdict.UNRELATED

    def is_kept(name: str) -> bool:
        path = annotations.path_of(name, folder)
        return annotations.samples.has_image(path) and annotations.samples.keeps_image(path)

    try:
        whole["images"] = list(compress(images, map(is_kept, names)))
        kept = {str(image["id"]) for image in whole["images"]}
        if whole.get("annotations"):
            whole["annotations"] = [a for a in whole["annotations"] if str(a["image_id"]) in kept]
    except (KeyError, TypeError):
        raise FactoryError(
            f"{annotations.file}: an image lacks its id, or an annotation its image_id"
        ) from None
    target.write(json.dumps(whole).encode())
    return Verdict.FILTERED


def _is_coco(start: bytes) -> bool:
    return bool(_OWN_KEYS.search(start))


def _name_of(image: Any) -> str:
    """LVIS gives only a URL."""
    if not isinstance(image, dict):
        return ""
    return str(image.get("file_name") or posixpath.basename(str(image.get("coco_url") or "")))


def _folder_of(annotations: Annotations, names: list[str]) -> str | None:
    """Finds the folder that the names start at, which the format leaves open.

    Splits may hold the same names, and so may masks. So a folder of photographs ranks by how near
    it is, then by whether the file is named after it, and last by how many of the images it holds.
    """
    tried = names[:: max(len(names) // _TRIED, 1)]
    own = annotations.folder.split("/")
    ranks = {}
    for folder in annotations.samples.folders:
        paths = {annotations.path_of(name, folder) for name in tried}
        if held := sum(map(annotations.samples.has_image, paths)):
            parts = folder.split("/")
            shared = len(posixpath.commonprefix([own, parts]))
            is_namesake = any(_is_named_after(annotations.file.name, p) for p in parts[shared:])
            has_photographs = any(map(annotations.samples.has_photograph, paths))
            ranks[folder] = has_photographs, parts == own, shared, is_namesake, held
    best = max(ranks.values(), default=None)
    # Absolute names lead to the same images from every folder.
    found = {annotations.path_of(tried[0], f): f for f in sorted(ranks) if ranks[f] == best}
    if len(found) > 1:
        first, second, *_ = found.values()
        raise FactoryError(
            f"{annotations.file}: may describe {first} or {second}; name it after one of them"
        )
    return next(iter(found.values()), None)


def _is_named_after(file: str, folder: str) -> bool:
    """Both `instances_val2017.json` and `val.json` are named after `val2017`."""
    words = re.findall(r"[^\W_]+", file.lower().removesuffix(".json"))
    return any(folder.lower().startswith(word) for word in words if len(word) > 2)
