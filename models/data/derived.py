"""An array for each image of a split, computed once and kept in storage.

A chunk is two files: its arrays' bytes, and then their shapes, which mark it as finished.
"""

import json
import math
from collections.abc import Iterable, Iterator

import numpy as np

from factory.basics.errors import FactoryError
from factory.storage import Location, prefetched

CHUNK = 128  # images


class Derived:
    def __init__(self, folder: Location, count: int) -> None:
        self.folder = folder
        indexes = list(prefetched(self._read_index, _chunk_numbers(count)))
        self._dtype = np.dtype(indexes[0]["dtype"])
        self._shapes = np.concatenate([np.array(index["shapes"], int) for index in indexes])
        self._starts = self._dtype.itemsize * np.append(0, self._shapes.prod(1).cumsum())

    def row(self, index: int) -> np.ndarray:
        return self._read(index, index + 1)[0]

    def rows(self) -> Iterator[np.ndarray]:
        for first in range(0, len(self._shapes), CHUNK):
            yield from self._read(first, min(first + CHUNK, len(self._shapes)))

    def _read(self, first: int, end: int) -> list[np.ndarray]:
        number, starts = first // CHUNK, self._starts[first : end + 1] - self._starts[first]
        offset, size = int(self._starts[first] - self._starts[number * CHUNK]), int(starts[-1])
        content = (self.folder / f"{number}.bin").read(offset, size)
        if len(content) != size:
            raise self._damaged()
        return [
            np.ndarray(shape, self._dtype, content, start)
            for shape, start in zip(self._shapes[first:end], starts.tolist(), strict=False)
        ]

    def _read_index(self, number: int) -> dict:
        try:
            return json.loads((self.folder / f"{number}.json").read())
        except ValueError:
            raise self._damaged() from None

    def _damaged(self) -> FactoryError:
        return FactoryError(f"{self.folder}: is damaged; delete it, and it is computed again")


def write_chunk(folder: Location, number: int, rows: Iterable[np.ndarray]) -> None:
    shapes = []
    with (folder / f"{number}.bin").writing() as stream:
        for row in rows:
            stream.write(row.tobytes())
            shapes.append(row.shape)
    index = {"dtype": row.dtype.str, "shapes": shapes}
    (folder / f"{number}.json").write(json.dumps(index).encode())


def missing_chunks(folder: Location, count: int) -> list[int]:
    names, numbers = {entry.name for entry in folder.entries()}, _chunk_numbers(count)
    return [number for number in numbers if not {f"{number}.bin", f"{number}.json"} <= names]


def _chunk_numbers(count: int) -> range:
    return range(math.ceil(count / CHUNK))
