"""CID_MS: Lissner, Preiss, Urban, Scheller Lichtenauer and Zolliker 2013, colour image difference.

CID_MS = 1 − chroma · hue · lightness₅^α₅ · Π_j (contrast_j · structure_j)^α_j, in the
LAB2000HL space after the S-CIELAB model of the eye's blur. 0 means identical.
"""

import numpy as np
import torch
from torch import Tensor, nn

from factory.images import srgb
from factory.metrics import definitions, planes
from factory.metrics.definitions import SCALE_EXPONENTS, SSIM_WINDOW
from factory.metrics.derivatives import quotient, sqrt


class CidMs(planes.BatchedMetric):
    def __init__(
        self, reference: Tensor, chroma_table: np.ndarray | None = None, prefilter: bool = True
    ) -> None:
        super().__init__()
        self.to_lab = _Lab2000HL(chroma_table, prefilter, like=planes.as_floats(reference))
        lightness, a, b = self.to_lab(reference)
        self.a = nn.Buffer(a)
        self.b = nn.Buffer(b)
        self.chroma = nn.Buffer(_norm(a, b))
        self.scales = nn.ModuleList(planes.LocalMoments(x, SSIM_WINDOW) for x in _scales(lightness))

    def forward(self, images: Tensor) -> Tensor:
        lightness, colour = self.similarities(images)
        return (1 - lightness * colour).clamp(min=0)

    def similarities(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the product of the lightness terms, and the product of the colour terms."""
        lightness, a, b = self.to_lab(images)
        return self._lightness_similarity(lightness), self._colour_similarity(a, b)

    def _lightness_similarity(self, lightness: Tensor) -> Tensor:
        terms = []
        for moments, y in zip(self.scales, _scales(lightness), strict=True):
            local = moments(y)
            contrast, structure = local.contrast_and_structure(definitions.CID_STRUCTURE)
            terms.append(planes.mean(contrast) * planes.mean(structure))
        brightness = _closeness(local.mean_y - local.mean_x, definitions.CID_LIGHTNESS)
        terms.append(terms.pop() * brightness)
        return planes.weighted_product(terms, SCALE_EXPONENTS)

    def _colour_similarity(self, a: Tensor, b: Tensor) -> Tensor:
        chroma = _norm(a, b) - self.chroma
        hue = sqrt(((a - self.a) ** 2 + (b - self.b) ** 2 - chroma**2).clamp(min=0))
        chroma = planes.window_mean(chroma, SSIM_WINDOW)
        hue = planes.window_mean(hue, SSIM_WINDOW)
        return _closeness(chroma, definitions.CID_CHROMA) * _closeness(hue, definitions.CID_HUE)


class _Lab2000HL(nn.Module):
    """Converts sRGB to LAB2000HL lightness, a and b, after the optional S-CIELAB blur."""

    def __init__(self, chroma_table: np.ndarray | None, prefilter: bool, like: Tensor) -> None:
        super().__init__()
        self.prefilter = prefilter
        self.linear = nn.Buffer(like.new_tensor(srgb.LINEAR_OF_BYTE))
        self.lightness = nn.Buffer(like.new_tensor(definitions.lightness_table()))
        self.table = None if chroma_table is None else nn.Buffer(torch.tensor(chroma_table))

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        if images.is_floating_point():
            linear = srgb.to_linear(images / 255)
        else:
            linear = self.linear[images.int()]
        opponent = planes.mix(definitions.LINEAR_TO_OPPONENT, list(linear.unbind(-3)))
        if self.prefilter:
            opponent = list(map(_eye_blur, opponent, definitions.SCIELAB_FILTERS))
        fx, fy, fz = map(
            planes.lab_curve, planes.mix(definitions.OPPONENT_TO_RELATIVE_XYZ, opponent)
        )
        steps = (116 * fy - 16).clamp(0, 100) / definitions.LIGHTNESS_STEP
        index, share = _cell(steps, len(self.lightness))
        lightness = _between(self.lightness[index], self.lightness[index + 1], share)
        a = (500 * (fx - fy)).clamp(-128, 128)
        b = (200 * (fy - fz)).clamp(-128, 128)
        a, b = _compress_chroma(a, b) if self.table is None else _look_up(self.table, a, b)
        return lightness, a, b


def _eye_blur(x: Tensor, filters: tuple[tuple[float, definitions.Taps], ...]) -> Tensor:
    blurred = [weight * planes.smooth(x, taps, "symmetric") for weight, taps in filters]
    return sum(blurred[1:], blurred[0])


def _compress_chroma(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Approximates the authors' chroma table by integrating CIEDE2000's chroma weighting."""
    chroma = _norm(a, b)
    seventh = (chroma**2) ** 3 * chroma
    a = a * (1.5 - 0.5 * sqrt(seventh / (seventh + 25.0**7)))
    scaled = 0.045 * _norm(a, b)
    ratio = quotient((1 + scaled).log(), scaled, 1)
    return ratio * a, ratio * b


def _look_up(table: Tensor, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    (row, down) = _cell(b + 128, len(table))
    (column, across) = _cell(a + 128, len(table))
    upper = _between(table[row, column], table[row, column + 1], across[..., None])
    lower = _between(table[row + 1, column], table[row + 1, column + 1], across[..., None])
    a, b = _between(upper, lower, down[..., None]).unbind(-1)
    return a, b


def _cell(position: Tensor, entries: int) -> tuple[Tensor, Tensor]:
    """Splits a position in a table into an index and a fraction, for linear interpolation."""
    index = position.detach().floor().nan_to_num().clamp(max=entries - 2)
    return index.int(), position - index


def _between(start: Tensor, end: Tensor, share: Tensor) -> Tensor:
    return start + share * (end - start)


def _norm(a: Tensor, b: Tensor) -> Tensor:
    return sqrt(a * a + b * b)


def _closeness(difference: Tensor, constant: float) -> Tensor:
    return planes.mean(1 / (1 + constant * difference**2))


def _scales(x: Tensor) -> list[Tensor]:
    scales = [x]
    for _ in SCALE_EXPONENTS[1:]:
        scales.append(planes.smooth(scales[-1], definitions.CID_HALVING_FILTER, "symmetric", 2))
    return scales
