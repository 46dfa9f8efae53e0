"""Runs a torch module as a metric. Each process makes the module once, for all references."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from factory.basics.errors import ClusterError, FactoryError
from factory.basics.lru_cache import LruCache
from factory.metrics.planes import BatchedMetric

_modules: LruCache[nn.Module] = LruCache(64)


class FeatureMetric(nn.Module, ABC):
    """A module that describes each side by itself, so that a reference is described only once."""

    @abstractmethod
    def describe(self, images: Tensor) -> Any:
        """(N, 3, H, W) on 0–1 → their features."""

    @abstractmethod
    def compare(self, features: Any, of_references: Any) -> Tensor:
        """N scores, against N references or just one."""

    def forward(self, images: Tensor, references: Tensor) -> Tensor:
        return self.compare(self.describe(images), self.describe(references))


class LearntMetric(BatchedMetric):
    """The shared module, with some references. It takes images on 0..255, like every metric."""

    def __init__(self, name: str, make_module: Callable[[], Any], reference: Tensor) -> None:
        super().__init__()
        self._name = name
        self._make_module = make_module
        self._features: Any = None
        floats = reference if reference.is_floating_point() else reference.float()
        self.references = nn.Buffer(floats.reshape(-1, *reference.shape[-3:]))

    def forward(self, images: Tensor) -> Tensor:
        key = self._make_module, self.references.device, self.dtype
        module = _modules.get(key, partial(self._load, *key))
        images = (images.to(self.dtype) / 255).contiguous()
        if isinstance(module, FeatureMetric):
            if self._features is None:
                self._features = module.describe(self.references / 255)
            return module.compare(module.describe(images), self._features)
        scores = module(images, (self.references / 255).expand_as(images).contiguous())
        if not isinstance(scores, Tensor) or scores.numel() != len(images):
            found = tuple(scores.shape) if isinstance(scores, Tensor) else type(scores).__name__
            raise FactoryError(
                f"the metric {self._name} gave {found}, not a tensor of the shape ({len(images)},)"
            )
        return scores.reshape(-1)

    def _load(self, make: Callable[[], Any], device: torch.device, dtype: torch.dtype) -> nn.Module:
        # Outside inference mode, it can be a loss later. With a seed, it is alike on every worker.
        with torch.inference_mode(False), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            module = self._made(make)
            module = module.double() if dtype == torch.float64 else module
            return module.to(device).eval().requires_grad_(False)

    def _made(self, make: Callable[[], Any]) -> nn.Module:
        """A failure is a `ClusterError`, which ends a job at once, since no image is at fault."""
        try:
            module = make()
        except Exception as error:
            cause = error if isinstance(error, FactoryError) else f"{type(error).__name__}: {error}"
            raise ClusterError(f"the metric {self._name} cannot be made: {cause}") from error
        if not isinstance(module, nn.Module):
            found = type(module).__name__
            raise ClusterError(f"the metric {self._name} made a {found}, not a torch module")
        return module
