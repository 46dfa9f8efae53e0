"""Felzenszwalb and Huttenlocher's graph-based segmentation (2004).

Stored models depend on its regions, so a test holds them to those of scikit-image.
"""

import numpy as np
from scipy import ndimage

from factory.images.pixels import Pixels
from factory.metrics.kernels.compiler import inlined, kernel

_SMOOTHING = 0.8


class PixelGraph:
    """Joins each pixel to its eight neighbours, by edges that weigh their difference in colour."""

    def __init__(self, image: Pixels) -> None:
        self._shape = image.shape[:2]
        colours = ndimage.gaussian_filter(image * (1 / 255), _SMOOTHING, axes=(0, 1)).reshape(-1, 3)
        grid = np.arange(len(colours)).reshape(self._shape)
        neighbours = (
            (grid[:, :-1], grid[:, 1:]),
            (grid[:-1], grid[1:]),
            (grid[:-1, :-1], grid[1:, 1:]),
            (grid[:-1, 1:], grid[1:, :-1]),
        )
        edges = np.concatenate([np.stack(pair, -1).reshape(-1, 2) for pair in neighbours])
        weights = np.linalg.norm(colours[edges[:, 0]] - colours[edges[:, 1]], axis=1)
        lightest_first = np.argsort(weights)
        self._edges = edges[lightest_first]
        self._weights = weights[lightest_first]

    def regions(self, scale: float, least_size: int) -> np.ndarray:
        """Labels each pixel with its region's first pixel. A larger `scale` gives fewer regions."""
        count = self._shape[0] * self._shape[1]
        labels = _grow_regions(self._edges, self._weights, count, scale / 255, least_size)
        return labels.reshape(self._shape)


@kernel
def _grow_regions(
    edges: np.ndarray, weights: np.ndarray, count: int, scale: float, least_size: int
) -> np.ndarray:
    parents = np.arange(count)
    sizes = np.ones(count, np.int64)
    thresholds = np.full(count, scale, np.float32)  # the paper's Int(C) + τ(C)
    for n, weight in enumerate(weights):
        first, second = _ends(parents, edges, n)
        if first != second and weight < min(thresholds[first], thresholds[second]):
            parents[second] = first
            sizes[first] += sizes[second]
            thresholds[first] = weight + scale / sizes[first]
    for n in range(len(edges)):
        first, second = _ends(parents, edges, n)
        if first != second and min(sizes[first], sizes[second]) < least_size:
            parents[second] = first
            sizes[first] += sizes[second]
    for pixel in range(count):  # a parent comes before its children, so it is final by now
        parents[pixel] = parents[parents[pixel]]
    return parents


@inlined
def _ends(parents: np.ndarray, edges: np.ndarray, n: int) -> tuple[int, int]:
    """The regions that an edge joins, in order."""
    one = _region_of(parents, edges[n, 0])
    other = _region_of(parents, edges[n, 1])
    return min(one, other), max(one, other)


@inlined
def _region_of(parents: np.ndarray, pixel: int) -> int:
    while parents[pixel] != pixel:
        parents[pixel] = parents[parents[pixel]]
        pixel = parents[pixel]
    return pixel
