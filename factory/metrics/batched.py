"""Scores batches against one reference, with torch, on any device."""

from collections.abc import Iterable, Sequence

import torch

from factory.images.pixels import Pixels, check_same_size
from factory.metrics.scorer import Scorer, finite, usable_metrics
from factory.metrics.tensors import channels_first


class BatchScorer:
    """Scores batches of images. The reference's features are computed once, on the device."""

    def __init__(
        self,
        reference: Pixels,
        metrics: Iterable[str],
        device: str | torch.device = "cpu",
        dtype: torch.dtype = torch.float32,
    ) -> None:
        self._reference = reference
        self._device = device
        self._metrics = usable_metrics(metrics, reference)
        tensor = channels_first([reference])[0]
        self._modules = {
            metric.name: metric.batched(tensor).to(device, dtype)
            for metric in self._metrics
            if metric.batched
        }
        self._on_cpu = Scorer(reference, [m.name for m in self._metrics if not m.batched])

    @torch.inference_mode()
    def score(self, images: Sequence[Pixels]) -> list[dict[str, float]]:
        for image in images:
            check_same_size(self._reference, image)
        batch = channels_first(images, self._device)
        columns = {name: module(batch) for name, module in self._modules.items()}
        values = {name: column.tolist() for name, column in columns.items()}
        return [
            finite({name: column[n] for name, column in values.items()}) | self._on_cpu.score(image)
            for n, image in enumerate(images)
        ]
