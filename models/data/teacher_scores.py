"""A table that `score` wrote, as training data, to distil one model into another."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from factory.basics.errors import FactoryError
from factory.collection.sources import ImageSource as Container
from factory.collection.sources import StoredImage
from factory.collection.walking import read_each
from factory.dataset.splits import assign_splits
from factory.dataset.stores import CONTENT, Row
from factory.images.pixels import Pixels
from factory.recipes.schema import SplitShares
from factory.scoring.scored_images import scored_images
from factory.storage import Location

from .listed import ListedImages
from .splits import Split

_SPLITS = SplitShares(train=0.9, validation=0.1, test=0)


class TeacherScores(ListedImages[StoredImage]):
    """Images labelled with a teacher's scores, unscaled. A tenth of them is for validation."""

    has_references = False

    def __init__(self, table: Location) -> None:
        scored = scored_images(table)
        self.location = table
        self.is_local = table.is_local and all("://" not in str(image) for image, _ in scored)
        self._files = [image for image, _ in scored]
        names = [str(number) for number in range(len(scored))]
        split_of = assign_splits(names, _SPLITS, 0, {})
        self._rows = pa.table(
            {
                "number": range(len(scored)),
                "reference": names,
                "split": [split_of[name] for name in names],
                "distortions": [[""]] * len(scored),
                "sqb": [score for _, score in scored],
            }
        )

    def identity(self) -> dict[str, Any]:
        listed = json.dumps([[image.name for image in self._files], self._rows["sqb"].to_pylist()])
        return {
            "revision": hashlib.sha256(listed.encode()).hexdigest()[:16],
            "images": len(self._files),
            "labels": "computed: the scores of another model",
        }

    def split(self, name: str) -> Split:
        return Split(self._rows.filter(pc.field("split") == name), self)

    def fetch(self, labels: Sequence[Row]) -> list[Row]:
        """Adds each image's bytes to its row, reading each shard only once."""
        numbers: dict[Container | int, list[int]] = defaultdict(list)
        for number in sorted({label["number"] for label in labels}):
            source = self._files[number].source
            numbers[number if source.has_random_access else source].append(number)
        contents: dict[int, bytes] = {}
        for own in numbers.values():
            files = read_each([self._files[number] for number in own])
            contents |= {number: file.read() for number, file in zip(own, files, strict=True)}
        return [label | {CONTENT: contents[label["number"]]} for label in labels]

    def reference(self, reference: str) -> Pixels:
        raise FactoryError(f"{self.location}: its images have no references")
