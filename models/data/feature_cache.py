"""Computes the features that a network needs before training, on Ray, and caches them."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import safetensors.torch
from torch import Tensor

from factory.basics.errors import MissingFile
from factory.basics.progress import Progress
from factory.cluster.pool import Pool
from factory.dataset.manifest import SPLITS
from factory.metrics import Scorer
from factory.storage import Location

from .cached_arrays import CHUNK, CachedArrays, missing_chunks, write_chunk
from .sources import SubsetSettings, TrainingData, require_references
from .splits import PIXELS, DataSplits, Rows, Split

PerImage = Callable[[Split], Iterable[np.ndarray]]  # some images → an array for each

_CACHE_VERSION = 1  # part of every key: raise it when what is stored changes


class FeatureCache:
    """What `Network.prepare` computes with. Runs with the same data and folder share results."""

    def __init__(
        self,
        source: TrainingData,
        splits: DataSplits,
        selection: SubsetSettings,
        cache: Location,
        pool: Pool,
        progress: Progress,
    ) -> None:
        self.splits = splits
        self.progress = progress
        self._source = source
        self._cache = cache
        self._pool = pool
        share = None if selection.fraction == 1 else selection.fraction
        of_train = [share, selection.training_images] if selection.training_images else share
        limits = of_train, selection.validation_images, selection.test_images
        self._identities = {
            name: json.dumps([_CACHE_VERSION, source.identity(), name, n and [n, selection.seed]])
            for name, n in zip(SPLITS, limits, strict=True)
        }

    def require_references(self, purpose: str) -> None:
        require_references(self._source, purpose)

    def once(self, name: str, compute: Callable[[], dict[str, Tensor]]) -> dict[str, Tensor]:
        """Returns cached tensors fitted to the training split, computing them if absent."""
        file = self._cache / f"{self._key(name, 'train')}.safetensors"
        try:
            return safetensors.torch.load(file.read())
        except (MissingFile, safetensors.SafetensorError):
            tensors = compute()
            file.write(safetensors.torch.save(tensors))
            return tensors

    def map(self, function: Callable[[Any], Tensor], items: Iterable[Any]) -> list[Tensor]:
        """Applies the function on the cluster, and returns the results in order, uncached."""
        done = self._pool.map_all(
            lambda item: function(item[1]), list(enumerate(items)), _chunk_name
        )
        results = {number: result for (number, _), result in done}
        return [results[number] for number in range(len(results))]

    def for_each_image(
        self,
        name: str,
        function: PerImage,
        depends_on: Tensor | None = None,
        splits: Sequence[str] = SPLITS,
    ) -> None:
        """Computes and caches an array for each image, as each split's `cached[name]`.

        `depends_on`, such as a feature extractor's weights, becomes part of the cache key.
        """
        for split_name in splits:
            split = getattr(self.splits, split_name)
            if len(split):
                folder = self._cache / self._key(name, split_name, depends_on)
                self._compute_missing(f"Computing {name} ({split_name})", function, split, folder)
                cached = CachedArrays(folder, len(split))
                self.splits = self.splits.with_cached({split_name: {name: cached}})

    def score_with(self, metrics: Sequence[str]) -> None:
        """Computes those of the metrics that the training labels lack, for `Split.scores`."""
        for metric in metrics:
            if metric not in self.splits.train.labels.column_names:
                self.require_references(f"to compute {metric}")
                self.for_each_image(metric, partial(_scores, metric), splits=["train"])

    def decode(self) -> None:
        """Caches the training images' pixels, so that epochs need not decode them again."""
        self.for_each_image(PIXELS, _pixels, splits=["train"])

    def _key(self, name: str, split: str, depends_on: Tensor | None = None) -> str:
        extra = b"" if depends_on is None else depends_on.numpy().tobytes()
        return f"{name}-{hashlib.sha256(self._identities[split].encode() + extra).hexdigest()[:16]}"

    def _compute_missing(
        self, title: str, function: PerImage, split: Split, folder: Location
    ) -> None:
        numbers = np.arange(len(split))
        chunks = [
            (number, split.rows(numbers[number * CHUNK :][:CHUNK]))
            for number in missing_chunks(folder, len(split))
        ]
        if not chunks:
            return
        write = partial(_write, function, split.without_labels(), folder)
        total = sum(len(rows.labels) for _, rows in chunks)
        with self.progress.stage(title, total, "images") as advance:
            for (_, rows), _ in self._pool.map_all(write, chunks, _chunk_name):
                advance(len(rows.labels))


def _chunk_name(chunk: tuple[int, Any]) -> str:
    return f"part {chunk[0] + 1:,} of the features"


def _write(function: PerImage, split: Split, folder: Location, chunk: tuple[int, Rows]) -> None:
    number, rows = chunk
    write_chunk(folder, number, function(split.excerpt(rows)))


def _scores(metric: str, data: Split) -> Iterator[np.ndarray]:
    pairs = data.with_references(partial(Scorer, metrics=[metric]))
    return (np.array(scorer.score(image)[metric]) for image, scorer in pairs)


def _pixels(data: Split) -> Iterator[np.ndarray]:
    return map(data.image, range(len(data)))
