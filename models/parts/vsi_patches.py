"""Scores patches with VSI, so that training can skip those that disagree with the image's label."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch

from factory.images.pixels import Pixels
from factory.metrics import gradients
from factory.metrics.batched import channels_first
from factory.metrics.vsi import Vsi
from factory.statistics.logistic import Logistic

from . import crops, tiling

if TYPE_CHECKING:
    from ..data.splits import Split


def score_patches(side: int, most: int | None, data: "Split") -> Iterator[np.ndarray]:
    """For each image, rows of (top, left, VSI) for its patches. The last is the whole image."""

    def planes(image: Pixels) -> torch.Tensor:
        return channels_first([tiling.pad_to(image, side)])

    for index, (image, vsi) in enumerate(data.with_references(lambda r: Vsi(planes(r)[0]).float())):
        x = planes(image)
        grid = side * np.argwhere(np.ones([length // side for length in x.shape[2:]]))
        corners = np.random.default_rng(index).permutation(grid)[:most]
        maps = vsi.maps(x)
        factor = gradients.viewing_factor(x)
        parts = (crops.cut(m[0].numpy(), corners // factor, side // factor or 1) for m in maps)
        local = gradients.weighted_mean(*map(torch.from_numpy, parts))
        whole = 0, 0, gradients.weighted_mean(*maps).item()
        yield np.vstack([np.column_stack([corners, local.numpy()]), whole])


def whole_score(patch_scores: np.ndarray) -> float:
    """The whole image's VSI, from one result of `score_patches`."""
    return float(patch_scores[-1, 2])


def fitting_corners(
    patch_scores: np.ndarray, mapping: Logistic, label: float, tolerance: float
) -> np.ndarray:
    """The corners of the patches that score within `tolerance` of the label, or else nearest it."""
    misfit = np.abs(mapping(patch_scores[:-1, 2]) - label)
    return patch_scores[:-1][misfit <= max(tolerance, misfit.min()), :2].astype(int)
