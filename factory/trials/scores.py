"""Scores one split of a dataset, and its references, with metrics and models together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa

from factory.dataset.reader import Dataset
from factory.dataset.stores import Row
from factory.errors import FactoryError
from factory.evaluation.discriminable import TRUSTED_METRICS
from factory.evaluation.panel import Judge, Panel
from factory.evaluation.scoring import SQB, higher_is_better
from factory.progress import Progress
from factory.storage import prefetched


@dataclass(frozen=True)
class ScoredSplit:
    dataset: Dataset
    split: str
    labels: pa.Table
    scores: dict[str, np.ndarray]  # by method, with higher being better
    pristine: dict[str, np.ndarray]  # of the references; empty for what cannot score them
    trusted: np.ndarray | None  # a column for each of `TRUSTED_METRICS`, in its own direction


def score_split(
    dataset: Dataset,
    split: str,
    metrics: Sequence[str],
    judges: Mapping[str, Judge],
    progress: Progress,
    with_trusted: bool = True,
) -> ScoredSplit:
    """Scores that the dataset holds are not computed again."""
    labels = dataset.labels(None if split == "all" else split)
    if not len(labels):
        raise FactoryError(f"{dataset.root}: the {split} split is empty")
    wanted = [name for name in metrics if name not in labels.column_names]
    trusted = TRUSTED_METRICS if with_trusted else ()
    if has_references := dataset.manifest.publication is None:
        wanted += [name for name in trusted if name not in [*wanted, *labels.column_names]]
    elif needing := [*wanted, *(name for name in judges if judges[name].needs_reference)]:
        raise FactoryError(f"{dataset.root}: a publication has no references for {needing[0]}")

    own_metrics = [name for name in metrics if name != SQB]
    pristine: dict[str, list[float]] = {name: [] for name in [*metrics, *judges]}
    computed = {name: np.empty(len(labels)) for name in [*wanted, *judges]}
    rows = (row for batch in labels.to_batches(1024) for row in batch.to_pylist())

    def load(row: Row) -> tuple[str, np.ndarray | None]:
        return row["reference"], dataset.image(row) if computed else None

    with progress.stage(f"Scoring {dataset.root}", len(labels), "images") as advance:
        numbered = enumerate(prefetched(load, rows, threads=4))
        for name, group in groupby(numbered, lambda item: item[1][0]):
            reference = dataset.reference(name) if has_references else None
            if reference is not None:
                for method, score in Panel(reference, own_metrics, judges).score(reference).items():
                    pristine[method].append(score)
            panel = Panel(reference, wanted, judges)
            for index, (_, image) in group:
                for method, score in ({} if image is None else panel.score(image)).items():
                    computed[method][index] = score
                advance(1)

    def column(name: str) -> np.ndarray:
        return computed[name] if name in computed else labels[name].to_numpy()

    signs = {name: 1 if higher_is_better(name) else -1 for name in pristine}
    knows_trusted = trusted and set(trusted) <= {*computed, *labels.column_names}
    return ScoredSplit(
        dataset,
        split,
        labels,
        scores={name: sign * column(name) for name, sign in signs.items()},
        pristine={name: sign * np.array(pristine[name]) for name, sign in signs.items()},
        trusted=np.column_stack([column(m) for m in trusted]) if knows_trusted else None,
    )
