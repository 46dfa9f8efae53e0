"""A factory dataset as a collection. Its manifest says which files hold its images."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from factory.collection.sources import ImageEntry
from factory.dataset import layout, parts
from factory.dataset.manifest import read_manifest
from factory.dataset.stores import RecipeStore
from factory.recipes import Recipe
from factory.storage import Location


@dataclass(frozen=True)
class RenderedSource:
    """Gives the images that lie in no shard: those stored as recipes, or an undamaged reference."""

    root: Location
    shown: str
    rows: str  # the path of one reference's file of rows
    recipe: Recipe
    made_with: Mapping[str, str]
    keep: tuple[str, ...]

    has_random_access = True

    def scan(self) -> Iterator[ImageEntry]:
        store = RecipeStore(self.root, self.made_with, self.recipe)

        def render(row: dict[str, Any]) -> bytes:
            return store.image(row).content

        reference = PurePosixPath(self.rows).stem
        rows, _, _ = parts.read_table(self.root / self.rows)
        for row in rows.to_pylist():
            row["reference"] = reference
            columns = {name: row[name] for name in self.keep if name in row}.copy
            yield ImageEntry(row["key"], f"/{row['key']}", partial(render, row), columns=columns)

    def fetch(self, name: str, place: int) -> bytes:
        return next(sample for sample in self.scan() if sample.name == name).read()


class DatasetShard(NamedTuple):
    path: str  # below the dataset's root
    version: str
    rendered: RenderedSource | None


def shards_of(root: Location, shown: str, keep: tuple[str, ...]) -> Iterator[DatasetShard]:
    """Yields the files that hold a dataset's images, or the recipes to render them from."""
    manifest = read_manifest(root)
    is_rendered = manifest.recipe.store == "recipes" and not manifest.publication
    folder = layout.PARTS if is_rendered else layout.DATA if manifest.publication else layout.SHARDS
    versions = {f"{folder}/{entry.name}": entry.version for entry in (root / folder).entries()}
    for path, file in sorted(manifest.files.items()):
        source = RenderedSource(root, shown, path, manifest.recipe, manifest.libraries, keep)
        if path.startswith(f"{folder}/"):
            yield DatasetShard(path, versions.get(path, ""), source if is_rendered else None)
        elif path.startswith(f"{layout.UNDAMAGED}/"):
            yield DatasetShard(path, file.sha256, source)
