"""Object proposals: a graph-based segmentation at three scales, in place of GOP."""

import numpy as np
import torch
from torch import Tensor

from factory.images import fit_within
from factory.images.pixels import Pixels

from .segmentation import PixelGraph

_SCALES = (100, 300, 1000)


def object_masks(image: Pixels, shape: tuple[int, ...]) -> Tensor:
    """A third of the proposals, taken at random, as (proposals, *shape) booleans."""
    small = fit_within(image, 256)
    rows, columns = (
        ((np.arange(n) + 0.5) * side / n).astype(int)
        for n, side in zip(shape, small.shape, strict=False)
    )
    graph = PixelGraph(small)
    proposals = []
    for scale in _SCALES:
        regions = graph.regions(scale, least_size=200)[np.ix_(rows, columns)]
        proposals += [(regions, region) for region in np.unique(regions)]
    kept = np.random.default_rng(0).permutation(len(proposals))[: -(-len(proposals) // 3)]
    return torch.from_numpy(np.stack([proposals[n][0] == proposals[n][1] for n in kept]))
