"""Finds ladders: sets of images that differ only in the level of one distortion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_LEAST_LEVELS = 3


@dataclass(frozen=True)
class LadderIndex:
    is_distorted: np.ndarray  # for each image
    ladders: dict[str, list[np.ndarray]]  # by distortion: rows of one reference, mildest first


def find_ladders(labels: pa.Table, targets: Sequence[float]) -> LadderIndex:
    """Finds the ladders in a dataset's labels, ignoring steps whose target quality is 100."""
    steps = pa.table(
        {
            "row": pc.list_parent_indices(labels["levels"].combine_chunks()),
            "distortion": pc.list_flatten(labels["distortions"]),
            "level": pc.list_flatten(labels["levels"]),
            "parameter": pc.list_flatten(labels["parameters"]),
        }
    )
    harmless = [level for level, target in enumerate(targets, 1) if target == 100]
    steps = steps.filter(~np.isin(steps["level"].to_numpy(), harmless))
    counts = np.bincount(steps["row"].to_numpy(), minlength=len(labels))
    alone = steps.filter(counts[steps["row"].to_numpy()] == 1)
    alone = alone.append_column("reference", labels["reference"].take(alone["row"]))
    # Levels beyond a distortion's reach repeat a parameter, and have no order.
    searched = (
        alone.sort_by("level")
        .group_by(["reference", "distortion", "parameter"], use_threads=False)
        .aggregate([("row", "first"), ("level", "first")])
        .sort_by("level_first")
    )
    lists = searched.group_by(["distortion", "reference"], use_threads=False).aggregate(
        [("row_first", "list")]
    )
    ladders: dict[str, list[np.ndarray]] = {}
    for entry in lists.sort_by("distortion").to_pylist():
        rows = entry["row_first_list"]
        if len(rows) >= _LEAST_LEVELS:
            ladders.setdefault(entry["distortion"], []).append(np.array(rows))
    return LadderIndex(counts > 0, ladders)
