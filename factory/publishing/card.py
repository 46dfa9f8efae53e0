"""The files that describe a publication: its card, its checksums and its manifest."""

import json
import re
from typing import Any

import jinja2

from factory.basics.text import printable
from factory.dataset import layout
from factory.dataset.manifest import FileRecord, Manifest
from factory.storage import Location
from factory.storage.documents import serialise

CARD = "README.md"
CHECKSUMS = "SHA256SUMS"


def write_descriptions(root: Location, manifest: Manifest) -> Manifest:
    """Writes the card, the checksums and, last, the updated manifest, which it returns."""
    files = {path: file for path, file in manifest.files.items() if path not in (CARD, CHECKSUMS)}
    files[CARD] = FileRecord.of((root / CARD).write(_card(manifest).encode()))
    sums = "".join(f"{file.sha256}  {path}\n" for path, file in sorted(files.items()))
    files[CHECKSUMS] = FileRecord.of((root / CHECKSUMS).write(sums.encode()))
    sealed = manifest.model_copy(update={"files": files})
    (root / layout.MANIFEST).write(serialise(sealed))
    return sealed


def _card(manifest: Manifest) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"text": _markdown_text, "quoted": json.dumps}
    images = {reference.id: reference.images for reference in manifest.references}
    splits: list[dict[str, Any]] = [
        {
            "name": split,
            "references": len(ids),
            "images": sum(images[reference] for reference in ids),
            "shards": len(manifest.published_shards(split)),
        }
        for split, ids in manifest.splits.items()
        if ids
    ]
    recipe = json.dumps(manifest.recipe.model_dump(mode="json", exclude_none=True), indent=1)
    # One line for each list of numbers or names.
    recipe = re.sub(r"\[\n[^][{}]*\]", lambda match: " ".join(match[0].split()), recipe)
    return templates.get_template("card.md.jinja").render(
        manifest=manifest, splits=splits, recipe=recipe
    )


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|#&~$!]|^[-+]|(?<=\d)\.(?= ))", r"\\\1", printable(text))
