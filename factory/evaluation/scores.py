"""Scores one split of a dataset, and its references, with metrics and models together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from factory.basics.errors import FactoryError
from factory.basics.progress import Progress
from factory.basics.threads import share_cores
from factory.cluster.outcomes import own_cpus
from factory.dataset.reader import DatasetReader
from factory.dataset.stores import PLACE_COLUMNS, ImageStore
from factory.evaluation.discriminable import TRUSTED_METRICS
from factory.evaluation.methods import Methods
from factory.labels.method_scorer import QualityModel, or_raise, score_images
from factory.labels.rated_scores import SQB
from factory.metrics.catalogue import METRICS, are_built_in, fetch_weights
from factory.rated.score_tables import ScoreTable
from factory.storage import prefetched

LEAST_FOR_RAY = 5000  # images
_PIECE = 128


@dataclass(frozen=True)
class ScoredSplit:
    dataset: DatasetReader
    split: str
    labels: pa.Table
    scores: dict[str, np.ndarray]  # by method, with higher being better
    pristine: dict[str, np.ndarray]  # the references' scores; empty if a method cannot score them
    trusted: np.ndarray | None  # a column for each of `TRUSTED_METRICS`, in its own direction


class _Piece(NamedTuple):
    """A run of consecutive images that is scored as one task."""

    first: int
    rows: pa.Table
    reference: str | None  # shared by all its rows; None in a publication
    opens_reference: bool

    def __str__(self) -> str:
        return f"the images {self.first + 1:,} to {self.first + len(self.rows):,}"


class _Scores(NamedTuple):
    images: list[dict[str, float]]
    pristine: dict[str, float]


@dataclass(frozen=True)
class _ScorePiece:
    store: ImageStore
    wanted: Sequence[str]
    for_pristine: Sequence[str]
    models: Mapping[str, QualityModel]

    def __call__(self, piece: _Piece) -> _Scores:
        reference = self.store.reference(piece.reference) if piece.reference else None
        scores = _Scores([], {})
        if reference is not None and piece.opens_reference:
            (pristine,) = score_images(reference, [reference], self.for_pristine, self.models)
            scores.pristine.update(or_raise(pristine))
        if self.wanted or self.models:
            rows = piece.rows.to_pylist()
            decoded = (image.pixels for image in prefetched(self.store.image, rows, own_cpus() + 1))
            outcomes = score_images(reference, decoded, self.wanted, self.models)
            scores.images.extend(map(or_raise, outcomes))
        return scores


def score_split(
    dataset: DatasetReader,
    split: str,
    methods: Methods,
    progress: Progress,
    with_trusted: bool = True,
) -> ScoredSplit:
    """Scores a split with every method, reusing the scores that the dataset already holds."""
    metrics = methods.metrics
    models = methods.models
    labels = dataset.labels(None if split == "all" else split)
    if not len(labels):
        raise FactoryError(f"{dataset.root}: the {split} split is empty")
    wanted = [name for name in metrics if name not in labels.column_names]
    trusted = TRUSTED_METRICS if with_trusted else ()
    if has_references := dataset.manifest.has_references:
        if dataset.manifest.publication:  # its rows are shuffled
            labels = labels.sort_by("key")
        wanted += [name for name in trusted if name not in [*wanted, *labels.column_names]]
    elif needing := [*wanted, *(name for name in models if models[name].needs_reference)]:
        raise FactoryError(f"{dataset.root}: this publication has no references for {needing[0]}")

    given = {name: _all_scores(table, labels) for name, table in methods.tables.items()}
    work = _ScorePiece(dataset.store, wanted, [name for name in metrics if name != SQB], models)
    fetch_weights(metrics, progress)
    computed = {name: np.empty(len(labels)) for name in [*wanted, *models]}
    pieces = _pieces(labels, has_references)
    of_references = {}
    on_ray = bool(computed) and len(labels) >= LEAST_FOR_RAY
    with progress.stage(f"Scoring {dataset.root}", len(labels), "images") as advance:
        for piece, scored in (_on_ray if on_ray else _here)(work, pieces, progress):
            for name, values in computed.items():
                values[piece.first :][: len(piece.rows)] = [row[name] for row in scored.images]
            of_references[piece.first] = scored.pristine
            advance(len(piece.rows))

    def column(name: str) -> np.ndarray:
        return computed[name] if name in computed else labels[name].to_numpy()

    scores = {}
    pristine = {}
    in_order = [of_references[first] for first in sorted(of_references)]
    for name in methods.names:
        key = methods.column_of(name)
        scores[name] = methods.sign(name) * (given[name] if name in given else column(key))
        pristine[name] = methods.sign(name) * np.array([own[key] for own in in_order if key in own])
    knows_trusted = trusted and set(trusted) <= {*computed, *labels.column_names}
    return ScoredSplit(
        dataset,
        split,
        labels,
        scores,
        pristine,
        trusted=np.column_stack([column(m) for m in trusted]) if knows_trusted else None,
    )


def _all_scores(table: ScoreTable, labels: pa.Table) -> np.ndarray:
    """With gaps, the ladders and the pairs would not be those of other evaluations."""
    scores, problems, _ = table.scores_of(labels["key"].to_pylist())
    if problems:
        raise FactoryError("; ".join(problems))
    return scores


def _pieces(labels: pa.Table, by_reference: bool) -> list[_Piece]:
    needed = labels.select(["reference", "distortions", "levels", "checksum", *PLACE_COLUMNS])
    needed = needed.combine_chunks()
    references = labels["reference"].combine_chunks()
    changes = np.flatnonzero(np.diff(references.dictionary_encode().indices.to_numpy())) + 1
    return [
        _Piece(
            first,
            needed.take(np.arange(first, min(first + _PIECE, end))),  # a slice would pickle it all
            references[first].as_py() if by_reference else None,
            first == start,
        )
        for start, end in pairwise([0, *(changes.tolist() if by_reference else []), len(labels)])
        for first in range(start, end, _PIECE)
    ]


def _here(work: _ScorePiece, pieces: list[_Piece], _: Progress) -> Iterator[tuple[_Piece, _Scores]]:
    at_once = len(pieces) if are_built_in([*work.wanted, *work.for_pristine]) else 1
    with share_cores(at_once) as threads:
        yield from zip(pieces, prefetched(work, pieces, threads), strict=True)


def _on_ray(
    work: _ScorePiece, pieces: list[_Piece], progress: Progress
) -> Iterator[tuple[_Piece, _Scores]]:
    from factory.cluster.pools import open_pool

    gains = bool(work.models) or any(METRICS[name].gains_from_gpu for name in work.wanted)
    with open_pool(None, progress, use_gpus=gains) as pool:
        yield from pool.map_all(work, pieces)
