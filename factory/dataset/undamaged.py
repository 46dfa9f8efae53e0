"""With a reference model, each reference has a blind score, and is itself an image of the dataset.

That score and the reference's row lie in a small file of their own, so that `fuse` can add and
remove them without touching a part.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from factory.dataset import layout, parts
from factory.dataset.manifest import FileRecord, ModelIdentity, Reference
from factory.storage import Location

_SCORE = "_score"  # no metric can have this name


class UndamagedImage(NamedTuple):
    score: float
    row: dict[str, Any]  # as in a part, but without its place
    file: FileRecord


def folder_for(model: ModelIdentity, metrics: Sequence[str]) -> str:
    """It is named by all that its files depend on, so no file ever changes under a manifest."""
    described = json.dumps([model.model_dump(), sorted(metrics)])
    return f"{layout.UNDAMAGED}/{hashlib.sha256(described.encode()).hexdigest()[:16]}"


def path_in(folder: str, reference: str) -> str:
    return f"{folder}/{reference}.parquet"


def write(root: Location, folder: str, reference: str, score: float, of: dict[str, float]) -> None:
    """Stores a reference's blind score, and the scores `of` the metrics against itself."""
    chain: dict[str, list[object]] = {"distortions": [], "levels": [], "parameters": []}
    row = {"key": reference, **chain, **of, "checksum": reference}
    table = pa.Table.from_pylist([row], parts.row_schema(sorted(of)))
    content = parts.encode_table(table.append_column(_SCORE, [[score]]))
    (root / path_in(folder, reference)).write(content)


def read(root: Location, path: str) -> UndamagedImage:
    table, _, digest = parts.read_table(root / path)
    (row,) = table.to_pylist()
    return UndamagedImage(row.pop(_SCORE), row, FileRecord.of(digest))


def scaled_labels(labels: np.ndarray, references: Sequence[Reference]) -> np.ndarray:
    """Turns the damaged images' full-reference labels into the labels of all the images.

    Each reference comes before its damaged images.
    """
    counts = np.array([reference.images for reference in references])
    firsts = np.cumsum(counts - 1) - (counts - 1)
    shares = np.insert(labels / 100, firsts, 1.0)
    return shares * np.repeat([reference.score for reference in references], counts)
