"""CID_MS; `factory.metrics.cid_ms` has the formula."""

import math

import numpy as np

from factory.metrics import definitions
from factory.metrics.definitions import SCALE_EXPONENTS
from factory.metrics.kernels import moments
from factory.metrics.kernels.arithmetic import f32, single, symmetric_sum
from factory.metrics.kernels.colour import to_lab2000hl
from factory.metrics.kernels.compiler import inlined, kernel
from factory.metrics.kernels.moments import (
    WINDOW,
    contrast_and_structure_losses,
    row_moments,
    workspace,
)
from factory.metrics.kernels.picture import Picture
from factory.metrics.kernels.resampling import filter_and_halve

_HALVING = single(definitions.CID_HALVING_FILTER)


class CidMs:
    def __init__(
        self,
        reference: Picture,
        chroma_table: np.ndarray | None = None,
        prefilter: bool = True,
        is_exact: bool = False,
    ) -> None:
        self._options = chroma_table, prefilter, is_exact
        self._lab = to_lab2000hl(reference.rgb, *self._options)
        self._planes = [moments.prepare(x) for x in _scales(self._lab[0])]

    def __call__(self, distorted: Picture) -> float:
        lightness, colour = self.similarities(distorted)
        return max(1 - lightness * colour, 0.0)

    def similarities(self, distorted: Picture) -> tuple[float, float]:
        """Returns the product of the lightness terms, and the product of the colour terms."""
        lab = to_lab2000hl(distorted.rgb, *self._options)
        lab[0] -= self._lab[0]
        terms = [
            _lightness_term(plane, d, plane is self._planes[-1])
            for plane, d in zip(self._planes, _scales(lab[0]), strict=True)
        ]
        return moments.weighted_product(terms, SCALE_EXPONENTS), _colour_terms(self._lab, lab)


def _scales(x: np.ndarray) -> list[np.ndarray]:
    scales = [x]
    for _ in SCALE_EXPONENTS[1:]:
        scales.append(filter_and_halve(scales[-1], _HALVING, repeats_edge=True))
    return scales


@inlined
def _remoteness(difference: float, constant: float) -> float:
    """1 − 1 / (1 + constant·difference²)"""
    scaled = f32(constant) * difference * difference
    return scaled / (f32(1) + scaled)


@kernel
def _lightness_term(plane: moments.Plane, d: np.ndarray, coarsest: bool) -> float:
    work = workspace(plane)
    losses = np.zeros(3)
    for i in range(len(plane.variance)):
        shift, var_y, cov = row_moments(plane, d, i, WINDOW, work)
        var_x = plane.variance[i]
        contrast_loss = structure_loss = f32(0)
        for j in range(len(var_x)):
            contrast, structure = contrast_and_structure_losses(
                var_x[j], var_y[j], cov[j], f32(definitions.CID_STRUCTURE)
            )
            contrast_loss += contrast
            structure_loss += structure
        losses[0] += contrast_loss
        losses[1] += structure_loss
        if coarsest:
            for j in range(len(var_x)):
                losses[2] += _remoteness(shift[j], definitions.CID_LIGHTNESS)
    count = plane.variance.size
    return (1 - losses[0] / count) * (1 - losses[1] / count) * (1 - losses[2] / count)


@kernel
def _colour_terms(reference: np.ndarray, lab: np.ndarray) -> float:
    """Returns the chroma term times the hue term. It overwrites the a and b planes of `lab`."""
    a0 = reference[1].reshape(-1)
    b0 = reference[2].reshape(-1)
    a, b = lab[1].reshape(-1), lab[2].reshape(-1)
    for j in range(len(a)):
        chroma = math.sqrt(a[j] * a[j] + b[j] * b[j]) - math.sqrt(a0[j] * a0[j] + b0[j] * b0[j])
        da = a[j] - a0[j]
        db = b[j] - b0[j]
        a[j], b[j] = chroma, math.sqrt(max(da * da + db * db - chroma * chroma, f32(0)))
    return _closeness(lab[1], definitions.CID_CHROMA) * _closeness(lab[2], definitions.CID_HUE)


@inlined
def _closeness(difference: np.ndarray, constant: float) -> float:
    height, width = difference.shape
    rows = height - len(WINDOW) + 1
    columns = width - len(WINDOW) + 1
    down = np.empty(width, np.float32)
    loss = 0.0
    for i in range(rows):
        for j in range(width):
            down[j] = symmetric_sum(WINDOW, (difference,), i * width + j, width)
        row_loss = f32(0)
        for j in range(columns):
            row_loss += _remoteness(symmetric_sum(WINDOW, (down,), j, 1), constant)
        loss += row_loss
    return 1 - loss / (rows * columns)
