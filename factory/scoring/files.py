"""Images that lie in no shard: loose files, and those that a dataset renders on demand."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from factory.dataset import parts
from factory.dataset.stores import RecipeStore
from factory.recipes import Recipe
from factory.scoring.results import read_rows
from factory.scoring.samples import Sample
from factory.storage import Location


@dataclass(frozen=True)
class FileSource:
    """Its names and versions lie in storage, so that the driver never holds them."""

    folder: Location | None  # without one, each name is a whole path or URL
    listing: Location
    addresses: Mapping[str, str]  # of the names that do not show all of theirs

    def scan(self, consume: Callable[[Iterator[Sample]], None]) -> None:
        rows = read_rows(self.listing).select(["image", "version"]).to_pylist()
        consume(
            Sample(row["image"], partial(self.fetch, row["image"], 0), version=row["version"])
            for row in rows
        )

    def fetch(self, name: str, place: int) -> bytes:
        address = self.addresses.get(name, name)
        return (self.folder / address if self.folder else Location.of(address)).read()


@dataclass(frozen=True)
class RenderedSource:
    """One reference's images, in a dataset that stores only their recipes."""

    root: Location
    reference: str
    recipe: Recipe
    made_with: Mapping[str, str]

    def scan(self, consume: Callable[[Iterator[Sample]], None]) -> None:
        store = RecipeStore(self.root, self.made_with, self.recipe)

        def render(row: dict) -> bytes:
            return store.image(row | {"reference": self.reference}).content

        rows = parts.read_part(self.root, self.reference).rows.to_pylist()
        consume(Sample(row["key"], partial(render, row)) for row in rows)

    def fetch(self, name: str, place: int) -> bytes:
        found: list[bytes] = []
        self.scan(lambda samples: found.extend(s.read() for s in samples if s.name == name))
        return found[0]
