"""A rated database as training data."""

import hashlib
import json
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from factory import images
from factory.basics.errors import FactoryError
from factory.dataset.manifest import SPLITS
from factory.dataset.splits import assign_splits
from factory.dataset.stores import CONTENT, Row
from factory.images.pixels import Pixels
from factory.rated.databases import RatedDatabase
from factory.recipes.schema import SplitShares
from factory.storage import Location, prefetched

from .listed import ListedImages
from .splits import Split

AS_GIVEN = "as the table gives it"
_FILES_HASHED = 8


class RatedData(ListedImages[Location]):
    """Rated images, split as `given`, or else at random by reference, seeded by `split_number`."""

    def __init__(
        self,
        database: RatedDatabase,
        split_number: int = 1,
        given: list[str] | None = None,
        shares: SplitShares | None = None,
    ) -> None:
        shares = shares or SplitShares()
        self._shares = None if shares == SplitShares() else [getattr(shares, s) for s in SPLITS]
        rated = database.images
        self.location = database.file
        self._split = AS_GIVEN if given else split_number
        self.is_local = all(image.image.is_local for image in rated)
        self.has_references = all(image.reference for image in rated)
        # Numbers in place of paths, so that moving the database changes nothing.
        ids = {c: str(n) for n, c in enumerate(dict.fromkeys(image.content for image in rated))}
        split_of = assign_splits(ids.values(), shares, split_number, {})
        self._files = [image.image for image in rated]
        self._references = {ids[image.content]: image.reference for image in rated}
        self._rows = pa.table(
            {
                "number": range(len(rated)),
                "reference": [ids[image.content] for image in rated],
                "split": given or [split_of[ids[image.content]] for image in rated],
                "distortions": [[image.distortion] for image in rated],
                "sqb": database.quality(),
            }
        )

    @cached_property
    def _revision(self) -> str:
        """Hashes the labels and a few image files, to tell versions of a database apart."""
        listed = json.dumps([[file.name for file in self._files], self._rows.to_pydict()])
        digest = hashlib.sha256(listed.encode())
        for file in self._files[:: math.ceil(len(self._files) / _FILES_HASHED)]:
            digest.update(file.read())
        return digest.hexdigest()[:16]

    def identity(self) -> dict[str, Any]:
        return {
            "revision": self._revision,
            "split": self._split,
            **({"shares": self._shares} if self._shares else {}),
            "references": len(self._references),
            "images": len(self._files),
            "labels": "opinion scores",
        }

    def split(self, name: str) -> Split:
        return Split(self._rows.filter(pc.field("split") == name), self)

    def fetch(self, labels: Sequence[Row]) -> list[Row]:
        if self.is_local:
            return list(labels)
        contents = prefetched(Location.read, (self._files[label["number"]] for label in labels))
        return [label | {CONTENT: each} for label, each in zip(labels, contents, strict=True)]

    def reference(self, reference: str) -> Pixels:
        file = self._references[reference]
        if file is None:
            raise FactoryError(f"{self.location}: an image has no reference")
        return images.load(file)
