"""An array for each image of a split, computed once and kept in storage.

Each chunk of images has two files. The `.bin` holds the arrays' bytes. The `.json` holds their
shapes and is written last, so it marks the chunk as finished.
"""

import copy
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from factory.basics.errors import FactoryError
from factory.storage import Location, prefetched
from factory.storage.spans import Span, read_spans

CHUNK = 128  # images
_MOST_HELD = 1 << 30  # bytes


class CachedArrays:
    """Reads the cached arrays of one split, by image index."""

    def __init__(self, folder: Location, count: int) -> None:
        self.folder = folder
        indexes = list(prefetched(self._read_index, _chunk_numbers(count)))
        self._dtype = np.dtype(indexes[0]["dtype"])
        self._shapes = np.concatenate([np.array(index["shapes"], int) for index in indexes])
        self._starts = self._dtype.itemsize * np.append(0, self._shapes.prod(1).cumsum())
        self._arrays: list[np.ndarray] | None = None

    @property
    def is_small(self) -> bool:
        """Whether every worker can hold all the arrays in memory."""
        return bool(self._starts[-1] <= _MOST_HELD)

    def held(self) -> "CachedArrays":
        """Returns a copy with all the arrays loaded into memory."""
        held = copy.copy(self)
        held._arrays = list(self.rows())
        return held

    def take(self, numbers: Sequence[int]) -> list[np.ndarray]:
        """Reads the arrays of these images. Adjacent arrays are fetched in one request."""
        if self._arrays is not None:
            return [self._arrays[number] for number in numbers]
        files = {n: self.folder / f"{n}.bin" for n in {number // CHUNK for number in numbers}}
        spans = []
        for number in numbers:
            start, end = self._starts[number : number + 2].tolist()
            chunk_start = int(self._starts[number - number % CHUNK])
            spans.append(Span(files[number // CHUNK], start - chunk_start, end - start))
        contents = read_spans(spans)
        if [len(content) for content in contents] != [span.size for span in spans]:
            raise self._damaged()
        return [
            np.ndarray(self._shapes[number], self._dtype, content)
            for number, content in zip(numbers, contents, strict=True)
        ]

    def rows(self) -> Iterator[np.ndarray]:
        """Iterates over all the arrays in order, reading chunks ahead."""
        numbers = range(len(self._shapes))
        chunks = (numbers[first : first + CHUNK] for first in numbers[::CHUNK])
        return chain.from_iterable(prefetched(self.take, chunks))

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
    names = {entry.name for entry in folder.entries()}
    numbers = _chunk_numbers(count)
    return [number for number in numbers if not {f"{number}.bin", f"{number}.json"} <= names]


def _chunk_numbers(count: int) -> range:
    return range(math.ceil(count / CHUNK))
