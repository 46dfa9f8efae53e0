"""A fused CPU kernel for one stage: a 5×5 convolution of stride 2, GDN, and 2×2 max pooling.

Torch makes a dozen passes over each large feature map. Here a short *stretch* of the output goes
through all the steps while it stays in the cache. The stage has a total stride of 4, so each input
channel is first de-interleaved into 4×4 = 16 planes. Each filter tap then reads one contiguous row
for each *corner* of the pooling window.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from factory.metrics.kernels.arithmetic import f32
from factory.metrics.kernels.compiler import inlined, kernel

from .matrix_kernel import RUN, add_dots, add_mixtures, dot_sums

_SIDE = 5
_PAD = 2
_CORNERS = 4
_LONGEST_STRETCH = 5 * RUN


class _Layout(NamedTuple):
    """Offsets into the flattened outputs and planes. Each row has a spare, discarded column."""

    rows: int
    columns: int
    stretch: int
    stretches: int
    plane: int  # the stride between planes
    taps: np.ndarray  # for each corner, where each tap's row begins among the planes
    lines: np.ndarray  # where each output channel begins in a stretch's work, corner after corner


@lru_cache
def _layout(inputs: int, height: int, width: int, channels: int) -> _Layout:
    rows, columns = (height + 1) // 4, (width + 1) // 4
    pitch = columns + 1
    stretch = min(math.ceil(rows * pitch / RUN) * RUN, _LONGEST_STRETCH)
    stretches = math.ceil(rows * pitch / stretch)
    # Each plane takes an odd number of cache lines, so that the planes do not evict each other.
    plane = 16 * ((stretches * stretch + pitch) // 16 + 1 | 1)
    below, right, down, across, channel = np.ogrid[:2, :2, :_SIDE, :_SIDE, :inputs]
    (row, phase_down) = divmod(2 * below + down, 4)
    (column, phase) = divmod(2 * right + across, 4)
    taps = ((channel * 4 + phase_down) * 4 + phase) * plane + row * pitch + column
    lines = np.arange(channels) * _CORNERS * stretch
    return _Layout(rows, columns, stretch, stretches, plane, taps.reshape(_CORNERS, -1), lines)


class FusedStage(torch.autograd.Function):
    """(x, the filters, their bias, γ, β) → the stage's output. `x` is float32 or uint8.

    The number of output channels must be a multiple of four. So must the number of input channels,
    if `x` needs a gradient.
    """

    @staticmethod
    def forward(context: Any, x: Tensor, filters: Tensor, *others: Tensor) -> Tensor:
        image = (x.contiguous() if x.is_floating_point() else x).detach().numpy()
        weights = _plain(filters.permute(2, 3, 1, 0).flatten(0, 2))
        bias, gamma, beta = map(_plain, others)
        layout = _layout(*image.shape[1:], len(bias))
        learns = any(context.needs_input_grad)
        pooled, convolved = _forward(image, layout, weights, bias, gamma, beta, learns)
        context.kept = image, layout, weights, gamma, beta, convolved
        return torch.from_numpy(pooled[..., :-1])

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        is_inner = context.needs_input_grad[0]
        results = _backward(_plain(gradient), is_inner, *context.kept)
        for_x, for_weights, *others = map(torch.from_numpy, results)
        for_filters = for_weights.unflatten(0, (_SIDE, _SIDE, -1)).permute(3, 2, 0, 1)
        return for_x if is_inner else None, for_filters.contiguous(), *others


def _plain(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


@inlined
def _deal(
    picture: np.ndarray, layout: _Layout, planes: np.ndarray, back: np.ndarray | None
) -> None:
    """De-interleaves the picture into `planes`. Given `back`, it does the reverse, into `back`."""
    index = np.uintp
    (inputs, height, width) = picture.shape
    for i in range(height):
        row, phase_down = divmod(i + _PAD, 4)
        for channel in range(inputs):
            for first in range(4):
                column, phase = divmod(first + _PAD, 4)
                start = ((channel * 4 + phase_down) * 4 + phase) * layout.plane
                start += row * (layout.columns + 1) + column
                for j in range((width - first + 3) // 4):
                    if back is None:
                        planes[index(start + j)] = picture[channel, i, index(4 * j + first)]
                    else:
                        back[channel, i, index(4 * j + first)] = planes[index(start + j)]


@inlined
def _fill(rows: np.ndarray, values: np.ndarray) -> None:
    for channel in range(len(rows)):
        for j in range(rows.shape[1]):
            rows[channel, j] = values[channel]


@inlined
def _normalise(
    x: np.ndarray, lines: np.ndarray, gamma: np.ndarray, beta: np.ndarray, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns x² and GDN's normalising factors, as views of `work`."""
    squares, factors = work[0], work[1]
    for j in range(len(x)):
        squares[j] = x[j] * x[j]
    _fill(factors.reshape(len(lines), -1), beta)
    add_mixtures(factors, lines, gamma, squares, lines, lines[1])
    for j in range(len(x)):
        factors[j] = f32(1) / math.sqrt(factors[j])
    return squares, factors


@inlined
def _corners(x: np.ndarray, factors: np.ndarray, first: int, step: int) -> tuple[float, ...]:
    a, b = np.uintp(first), np.uintp(first + step)
    c = np.uintp(first + 2 * step)
    d = np.uintp(first + 3 * step)
    return x[a] * factors[a], x[b] * factors[b], x[c] * factors[c], x[d] * factors[d]


@kernel
def _forward(
    image: np.ndarray,
    layout: _Layout,
    weights: np.ndarray,
    bias: np.ndarray,
    gamma: np.ndarray,
    beta: np.ndarray,
    learns: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the output, with its spare column, and the convolutions that `_backward` needs."""
    rows, columns, stretch, stretches, plane, taps, lines = layout
    size = len(lines) * _CORNERS * stretch
    kept = len(image) * stretches if learns else 1
    pooled = np.empty((len(image), len(lines), rows * (columns + 1)), np.float32)
    convolved = np.empty((kept, size), np.float32)
    work = np.empty((2, size), np.float32)
    planes = np.zeros(16 * image.shape[1] * plane, np.float32)
    for n in range(len(image)):
        _deal(image[n], layout, planes, None)
        for number in range(stretches):
            x = convolved[(n * stretches + number) % kept]
            start = number * stretch
            _fill(x.reshape(len(lines), -1), bias)
            for k in range(_CORNERS):
                add_mixtures(x[k * stretch :], lines, weights, planes[start:], taps[k], stretch)
            _, factors = _normalise(x, lines, gamma, beta, work)
            for channel, line in enumerate(lines):
                out = pooled[n, channel][start : start + stretch]
                for j in range(len(out)):
                    a, b, c, d = _corners(x, factors, line + j, stretch)
                    out[j] = max(max(a, b), max(c, d))
    return pooled.reshape(len(image), len(lines), rows, columns + 1), convolved


@inlined
def _to_the_greatest(
    x: np.ndarray, factors: np.ndarray, incoming: np.ndarray, line: int, for_x: np.ndarray
) -> None:
    """Backpropagates through max pooling. In a tie, the first corner wins, as in torch."""
    step = len(incoming)
    none = f32(0)
    best = for_x[line : line + _CORNERS * step].reshape(_CORNERS, step)
    for j in range(step):
        a, b, c, d = _corners(x, factors, line + j, step)
        upper, lower = (none, incoming[j]) if max(c, d) > max(a, b) else (incoming[j], none)
        best[0, j], best[1, j] = (none, upper) if b > a else (upper, none)
        best[2, j], best[3, j] = (none, lower) if d > c else (lower, none)


@kernel
def _backward(
    incoming: np.ndarray,
    is_inner: bool,
    image: np.ndarray,
    layout: _Layout,
    weights: np.ndarray,
    gamma: np.ndarray,
    beta: np.ndarray,
    convolved: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients for the input (only if `is_inner`), the weights, the bias, γ and β."""
    rows, columns, stretch, stretches, plane, taps, lines = layout
    channels = len(lines)
    line = _CORNERS * stretch
    for_image = np.empty((len(image) * is_inner, *image.shape[1:]), np.float32)
    for_weights = dot_sums(len(weights), channels)
    for_gamma = dot_sums(channels, channels)
    planes = np.zeros(16 * image.shape[1] * plane, np.float32)
    for_planes = np.zeros_like(planes)
    flat = np.zeros((channels, stretches * stretch), np.float32)
    work = np.zeros((7, channels * line), np.float32)
    turned = weights.T.copy()
    back = gamma.T.copy()
    for_x = work[2]
    for_energy = work[3]
    for_squares = work[4]
    for_bias = work[5]
    for_beta = work[6]
    for n in range(len(image)):
        _deal(image[n], layout, planes, None)
        for channel, i in np.ndindex(channels, rows):
            out = flat[channel][i * (columns + 1) :]
            for j in range(columns):
                out[j] = incoming[n, channel, i, j]
        for number in range(stretches):
            x = convolved[n * stretches + number]
            start = number * stretch
            squares, factors = _normalise(x, lines, gamma, beta, work)
            for channel in range(channels):
                own = flat[channel][start : start + stretch]
                _to_the_greatest(x, factors, own, lines[channel], for_x)
            for j in range(len(x)):
                for_x[j] *= factors[j]
                for_energy[j] = f32(-0.5) * for_x[j] * x[j] * factors[j] * factors[j]
            for_squares.fill(0)
            add_mixtures(for_squares, lines, back, for_energy, lines, line)
            add_dots(for_gamma, squares, lines, for_energy, lines, line)
            for j in range(len(x)):
                for_x[j] += f32(2) * x[j] * for_squares[j]
            for j in range(len(x)):
                for_bias[j] += for_x[j]
                for_beta[j] += for_energy[j]
            for k in range(_CORNERS):
                own = for_x[k * stretch :]
                add_dots(for_weights, planes[start:], taps[k], own, lines, stretch)
                if is_inner:
                    add_mixtures(for_planes[start:], taps[k], turned, own, lines, stretch)
        if is_inner:
            _deal(image[n], layout, for_planes, for_image[n])
            for_planes.fill(0)
    totals = work[5:].reshape(2, channels, line).sum(2)
    for_weights = for_weights[: len(weights)]
    for_gamma = for_gamma[:channels]
    return for_image, for_weights.sum(2), totals[0], for_gamma.sum(2), totals[1]
