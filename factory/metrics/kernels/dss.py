"""DSS; `factory.metrics.dss` has the formula."""

import numpy as np

from factory.metrics import definitions
from factory.metrics.definitions import DSS_SUBBANDS, DSS_WINDOW
from factory.metrics.kernels import moments
from factory.metrics.kernels.arithmetic import f32, single, weighted_sum
from factory.metrics.kernels.compiler import kernel
from factory.metrics.kernels.moments import contrast_and_structure_losses, row_moments, workspace
from factory.metrics.kernels.picture import Picture

_BASIS = tuple(map(single, definitions.DCT_BASIS))
_FREQUENCIES = np.array(list(DSS_SUBBANDS))
_WEIGHTS = np.array(list(DSS_SUBBANDS.values()))
_WINDOW = single(DSS_WINDOW)
_DC_CONSTANT = f32(definitions.DSS_DC_CONSTANT)
_AC_CONSTANT = f32(definitions.DSS_AC_CONSTANT)


class Dss:
    def __init__(self, reference: Picture) -> None:
        self._grey = reference.grey
        self._plane = moments.prepare(_subband_strip(reference.grey), DSS_WINDOW)

    def __call__(self, distorted: Picture) -> float:
        maps = _loss_maps(self._plane, _subband_strip(distorted.grey_minus(self._grey)))
        maps = maps.reshape(len(maps), -1)
        scores = 1 - _means_of_greatest(maps, definitions.dss_worst_count(maps.shape[1]))
        scores[0] *= scores[-1]
        return 1 - float(_WEIGHTS @ (1 - scores[:-1]))


@kernel
def _subband_strip(x: np.ndarray) -> np.ndarray:
    """The subbands side by side in one plane, each within its own border of zeros."""
    width = x.shape[1]
    rows, columns = x.shape[0] // 8, width // 8
    strip = np.zeros((rows + 2, len(_FREQUENCIES) * (columns + 2)), np.float32)
    down = np.empty(width, np.float32)
    phases = np.empty((8, columns), np.float32)
    for i in range(rows):
        for band in range(len(_FREQUENCIES)):
            m, n = _FREQUENCIES[band]
            if n == 0:
                taps = _BASIS[m]
                for j in range(width):
                    down[j] = weighted_sum(taps, (x,), 8 * i * width + j, width)
                for k in range(8):
                    phase = phases[k]
                    for j in range(columns):
                        phase[j] = down[8 * j + k]
            taps = _BASIS[n]
            out = strip[i + 1][band * (columns + 2) + 1 :]
            for j in range(columns):
                out[j] = weighted_sum(taps, (phases,), j, columns)
    return strip


@kernel
def _loss_maps(plane: moments.Plane, d: np.ndarray) -> np.ndarray:
    """Each subband's map of lost contrast, followed by DC's map of lost structure."""
    count = len(_FREQUENCIES)
    work = workspace(plane)
    rows, columns = d.shape[0] - 2, d.shape[1] // count - 2
    maps = np.empty((count + 1, rows, columns), np.float32)
    for i in range(rows):
        _, strip_var_y, strip_cov = row_moments(plane, d, i, _WINDOW, work)
        for index in range(count + 1):
            band = index % count
            start = band * (columns + 2)
            out = maps[index, i]
            var_x = plane.variance[i][start:]
            var_y = strip_var_y[start:]
            cov = strip_cov[start:]
            constant = _AC_CONSTANT if band else _DC_CONSTANT
            for j in range(columns):
                contrast, structure = contrast_and_structure_losses(
                    var_x[j], var_y[j], cov[j], constant
                )
                out[j] = structure if index == count else contrast
    return maps


@kernel
def _means_of_greatest(maps: np.ndarray, count: int) -> np.ndarray:
    """The mean of the `count` greatest values in each row.

    It finds each row's threshold bit by bit, because counting vectorises and partitioning does not.
    """
    means = np.empty(len(maps))
    keys = np.empty(maps.shape[1], np.int32)
    for n, values in enumerate(maps):
        bits = values.view(np.int32)
        for j in range(len(keys)):
            keys[j] = bits[j] ^ (bits[j] >> 31 & 0x7FFFFFFF)  # integers that sort as the floats do
        least = -(1 << 31)
        for place in range(31, -1, -1):
            trial = np.int32(least + (1 << place))
            reached = f32(0)
            for j in range(len(keys)):
                reached += f32(1) if keys[j] >= trial else f32(0)
            if reached >= count:
                least += 1 << place
            if reached == count:
                break
        total = 0.0
        above = 0
        for j in range(len(keys)):
            total += values[j] if keys[j] > least else f32(0)
            above += keys[j] > least
        tied = np.int32(least ^ (least >> 31 & 0x7FFFFFFF)).view(np.float32)
        means[n] = (total + (count - above) * np.float64(tied)) / count
    return means
