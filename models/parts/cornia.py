"""CORNIA features (Ye et al. 2012): how strongly an image's patches match a learnt codebook."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn
from torch.nn import functional

from factory.images.pixels import GREY_WEIGHTS, Pixels

from .tiling import pad_to

SIDE = 7
PATCHES = 10_000
_K_MEANS_ROUNDS = 10

Map = Callable[[Callable[[Any], Tensor], Iterable[Any]], Iterable[Tensor]]


class Codebook(nn.Module):
    def __init__(self, words: int) -> None:
        super().__init__()
        self.mean = nn.Buffer(torch.zeros(SIDE**2))
        self.whitening = nn.Buffer(torch.eye(SIDE**2))
        self.words = nn.Buffer(torch.zeros(words, SIDE**2))

    def forward(self, image: Pixels) -> Tensor:
        """Each word's greatest positive response, and then each one's greatest negative."""
        # A fixed seed makes the features repeatable, which the original's are not.
        patches = normalised_patches(image, PATCHES, np.random.default_rng(0)).to(self.words.device)
        highest = lowest = self.words.new_zeros(len(self.words))
        for some in self._whiten(patches).split(256):
            responses = some @ self.words.T
            highest = highest.maximum(responses.amax(0))
            lowest = lowest.minimum(responses.amin(0))
        return torch.cat([highest, -lowest])

    def learn(self, patch_sets: Iterable[Tensor], seed: int, spread: Map = map) -> None:
        """Learns ZCA whitening, then the words by spherical k-means. `spread` may run on Ray."""
        patches = torch.cat(list(patch_sets))
        variances, axes = torch.linalg.eigh(patches.double().T.cov())
        self.mean.copy_(patches.mean(0))
        self.whitening.copy_(axes / (variances + 0.1).sqrt() @ axes.T)
        patches = self._whiten(patches)
        pieces = [piece.clone() for piece in patches.split(4096)]  # a view would pickle them all
        words = functional.normalize(
            torch.randn(self.words.shape, generator=torch.Generator().manual_seed(seed))
        )
        for _ in range(_K_MEANS_ROUNDS):
            nearest = torch.cat(list(spread(partial(_nearest, words), pieces)))
            # A trace of the old value preserves any word that no patch was assigned to.
            words = functional.normalize((1e-3 * words).index_add_(0, nearest, patches))
        self.words.copy_(words)

    def _whiten(self, patches: Tensor) -> Tensor:
        return (patches - self.mean) @ self.whitening


def _nearest(words: Tensor, patches: Tensor) -> Tensor:
    return torch.cat([(some @ words.T).argmax(1) for some in patches.split(1024)])


def normalised_patches(image: Pixels, count: int, rng: np.random.Generator) -> Tensor:
    """Up to `count` distinct grey patches, each with its own mean and contrast removed."""
    windows = sliding_window_view(pad_to(image, SIDE), (SIDE, SIDE), (0, 1))
    places = windows.shape[0] * windows.shape[1]
    rows, columns = np.divmod(
        rng.choice(places, min(count, places), replace=False), windows.shape[1]
    )
    colour = torch.from_numpy(windows[rows, columns].reshape(len(rows), 3, -1)).float()
    grey = (torch.tensor(GREY_WEIGHTS) @ colour).round()
    return (grey - grey.mean(1, keepdim=True)) / (grey.var(1, keepdim=True) + 10).sqrt()
