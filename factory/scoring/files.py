"""Images that lie in no shard: loose files, and those that a dataset renders on demand."""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

from factory.dataset import parts
from factory.dataset.stores import RecipeStore
from factory.recipes import Recipe
from factory.scoring.samples import Sample
from factory.storage import Location


class File(NamedTuple):
    name: str  # as the table shows it
    address: str  # below its folder
    version: str


@dataclass(frozen=True)
class FileSource:
    folder: Location | None  # without one, each address is a whole path or URL
    addresses: Mapping[str, str]  # of the names that do not show all of theirs
    listing: bytes = field(default=b"", repr=False)  # packed, since the driver only passes it on

    @classmethod
    def of(cls, folder: Location | None, files: Sequence[File]) -> Self:
        addresses = {file.name: file.address for file in files if file.address != file.name}
        return cls(folder, addresses, zlib.compress(json.dumps(files).encode(), 1))

    @property
    def files(self) -> list[File]:
        return [File(*each) for each in json.loads(zlib.decompress(self.listing))]

    def scan(self, consume: Callable[[Iterator[Sample]], None]) -> None:
        consume(
            Sample(file.name, partial(self.fetch, file.name, 0), version=file.version)
            for file in self.files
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
