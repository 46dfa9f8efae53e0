"""Gives a GPU the metrics that gain from it, in batches. It imports torch only if there are any."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from factory.basics.device import best_device, full_precision
from factory.basics.errors import BadImage
from factory.basics.timing import spent_on
from factory.images.pixels import Pixels, check_same_size
from factory.metrics.catalogue import METRICS
from factory.metrics.scorer import finite, usable_metrics

_MOST_IMAGES = 32
_MOST_PIXELS = 1 << 23

Item = TypeVar("Item")
Pair = tuple[Pixels, Pixels]  # an image, and its reference
Scores = dict[str, float]

_fitting_pixels: dict[str, int] = {}  # by metric, once a larger batch has run out of memory


class GpuMetrics:
    """Divides metrics into those that this process's GPU computes, if any, and the `others`."""

    def __init__(self, metrics: Sequence[str], use_gpu: bool = True) -> None:
        gaining = [name for name in metrics if METRICS[name].gains_from_gpu]
        self._device = best_device() if gaining and use_gpu else "cpu"
        self.names = gaining if self._device != "cpu" else []
        self.others = [name for name in metrics if name not in self.names]

    def score(
        self, items: Iterable[Item], pair_of: Callable[[Item], Pair | None]
    ) -> Iterator[tuple[Item, Scores | BadImage]]:
        """Yields each item, in order, with its scores. One without a pair gets none."""
        batch: list[tuple[Item, Pair]] = []
        for item in items:
            pair = pair_of(item) if self.names else None
            problem = pair and self._problem(pair)
            if batch and (not pair or problem or not _has_room(batch, pair)):
                yield from self._scored(batch)
                batch = []
            if pair and not problem:
                batch.append((item, pair))
            else:
                yield item, problem or {}
        if batch:
            yield from self._scored(batch)

    def _problem(self, pair: Pair) -> BadImage | None:
        image, reference = pair
        try:
            check_same_size(reference, image)
            usable_metrics(self.names, reference)
        except BadImage as error:
            return error
        return None

    def _scored(self, batch: list[tuple[Item, Pair]]) -> Iterator[tuple[Item, Scores | BadImage]]:
        items, pairs = zip(*batch, strict=True)
        with spent_on("metrics"), full_precision(self._device):
            columns = [self._column(name, pairs) for name in self.names]
        for item, *row in zip(items, *columns, strict=True):
            try:
                outcome: Scores | BadImage = finite(dict(zip(self.names, row, strict=True)))
            except BadImage as error:
                outcome = error
            yield item, outcome

    def _column(self, name: str, pairs: Sequence[Pair]) -> list[float]:
        """A batch that does not fit into the GPU's memory is halved, and so are all later ones.

        An image that does not fit by itself is scored on the CPU.
        """
        import torch

        from factory.metrics.batched import score_batch

        area = _area(pairs[0])
        scores: list[float] = []
        while len(scores) < len(pairs):
            size = max(_fitting_pixels.get(name, _MOST_PIXELS) // area, 1)
            part = pairs[len(scores) :][:size]
            try:
                scores += score_batch(METRICS[name], part, self._device)
            except torch.OutOfMemoryError:
                if part[1:]:
                    _fitting_pixels[name] = len(part) // 2 * area
                else:
                    scores += score_batch(METRICS[name], part, "cpu")
        return scores


def _has_room(batch: Sequence[tuple[object, Pair]], pair: Pair) -> bool:
    _, (first, _) = batch[0]
    most = min(_MOST_IMAGES, _MOST_PIXELS // _area(pair))
    return first.shape == pair[0].shape and len(batch) < most


def _area(pair: Pair) -> int:
    return pair[0].shape[0] * pair[0].shape[1]
