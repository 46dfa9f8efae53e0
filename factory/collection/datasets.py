"""A factory dataset as a collection. Its manifest says which files hold its images."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from factory.collection.sources import ImageEntry
from factory.dataset import layout, parts
from factory.dataset.manifest import Manifest
from factory.dataset.stores import RecipeStore
from factory.recipes import Recipe
from factory.storage import Location


@dataclass(frozen=True)
class RenderedSource:
    """Renders one reference's images on demand, for a dataset that stores only their recipes."""

    root: Location
    shown: str
    reference: str
    recipe: Recipe
    made_with: Mapping[str, str]
    keep: tuple[str, ...]

    has_random_access = True

    def scan(self) -> Iterator[ImageEntry]:
        store = RecipeStore(self.root, self.made_with, self.recipe)

        def render(row: dict[str, Any]) -> bytes:
            return store.image(row).content

        for row in parts.read_part(self.root, self.reference).rows.to_pylist():
            row["reference"] = self.reference
            columns = {name: row[name] for name in self.keep if name in row}.copy
            yield ImageEntry(row["key"], f"/{row['key']}", partial(render, row), columns=columns)

    def fetch(self, name: str, place: int) -> bytes:
        return next(sample for sample in self.scan() if sample.name == name).read()


class DatasetShard(NamedTuple):
    path: str  # below the dataset's root
    version: str
    rendered: RenderedSource | None


def shards_of(
    root: Location, manifest: Manifest, shown: str, keep: tuple[str, ...]
) -> Iterator[DatasetShard]:
    """Yields the files that hold a dataset's images, or the recipes to render them from."""
    is_rendered = manifest.recipe.store == "recipes" and not manifest.publication
    folder = layout.PARTS if is_rendered else layout.DATA if manifest.publication else layout.SHARDS
    versions = {f"{folder}/{entry.name}": entry.version for entry in (root / folder).entries()}
    for path in sorted(path for path in manifest.files if path.startswith(f"{folder}/")):
        reference = layout.owner(path)
        source = None
        if is_rendered and reference:
            source = RenderedSource(
                root, shown, reference, manifest.recipe, manifest.libraries, keep
            )
        yield DatasetShard(path, versions.get(path, ""), source)
