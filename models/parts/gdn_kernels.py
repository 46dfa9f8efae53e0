"""A whole stage on a CPU: a 5×5 convolution of stride 2, GDN, and the 2×2 maximum.

Torch makes a dozen passes over each large map. Here two rows at a time go through all the steps,
and stay in the cache. The channels are last, so eight of them fill a vector.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from factory.metrics.kernels.arithmetic import f32
from factory.metrics.kernels.compiler import inlined, kernel

from .matrix_kernel import BLOCK, add_product

_SIDE, _PAD = 5, 2


class FusedStage(torch.autograd.Function):
    """(x, the filters, their bias, γ, β) → the stage's output, all in float32."""

    @staticmethod
    def forward(context: Any, x: Tensor, filters: Tensor, bias: Tensor, *gdn: Tensor) -> Tensor:
        image, taps = _laid_out(x, 0, 2, 3, 1), _laid_out(filters, 2, 3, 1, 0)
        gamma, beta = _laid_out(gdn[0], 0, 1), _laid_out(gdn[1], 0)
        learns = any(context.needs_input_grad)
        pooled, *kept = _forward(image, taps, _laid_out(bias, 0), gamma, beta, learns)
        context.kept = image, taps, gamma, beta, *kept
        return torch.from_numpy(pooled).permute(0, 3, 1, 2)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        incoming, is_inner = _laid_out(gradient, 0, 2, 3, 1), context.needs_input_grad[0]
        for_x, for_taps, *others = map(
            torch.from_numpy, _backward(incoming, is_inner, *context.kept)
        )
        taps = context.kept[1]
        for_filters = for_taps[:, : _SIDE * taps.shape[2]].reshape(taps.shape).permute(3, 2, 0, 1)
        return for_x.permute(0, 3, 1, 2) if is_inner else None, for_filters.contiguous(), *others


def _laid_out(tensor: Tensor, *order: int) -> np.ndarray:
    return tensor.detach().permute(order).contiguous().numpy()


@inlined
def _sizes(image: np.ndarray) -> tuple[int, int, int, int]:
    """The output's rows and columns; a convolved row in whole blocks; a padded row's values."""
    height, width, inputs = image.shape[1:]
    run = -(-((width + 1) // 2) // BLOCK) * BLOCK
    return (height + 1) // 4, (width + 1) // 4, run, (2 * run + 2 * _PAD + BLOCK) * inputs


@inlined
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    """As far as both go. Assigning to a slice would not vectorise."""
    for j in range(min(len(source), len(out))):
        out[j] = source[j]


@inlined
def _pad(picture: np.ndarray, padded: np.ndarray) -> None:
    for i in range(len(picture)):
        _copy(picture[i].reshape(-1), padded[i + _PAD][_PAD * picture.shape[2] :])


@inlined
def _repeated(values: np.ndarray, count: int) -> np.ndarray:
    return values[np.arange(count * len(values)) % len(values)]


@inlined
def _normalise(
    x: np.ndarray, gamma: np.ndarray, betas: np.ndarray, each: np.ndarray, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """x², and what GDN multiplies x by, as rows of `work`."""
    squares, factors = work[0], work[1]
    for j in range(len(x)):
        squares[j], factors[j] = x[j] * x[j], betas[j]
    add_product(factors, len(each), len(x) // len(each), squares, len(each), each, gamma)
    for j in range(len(x)):
        factors[j] = f32(1) / math.sqrt(factors[j])
    return squares, factors


@kernel
def _forward(
    image: np.ndarray,
    taps: np.ndarray,
    bias: np.ndarray,
    gamma: np.ndarray,
    beta: np.ndarray,
    learns: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The output; and for the gradients, the convolved rows and each maximum's place in them."""
    (rows, columns, run, stride), (inputs, channels) = _sizes(image), taps.shape[2:]
    line, each, kept = run * channels, np.arange(channels), len(image) * rows if learns else 1
    pooled = np.empty((len(image), rows, columns, channels), np.float32)
    convolved = np.empty((kept, 2 * line), np.float32)
    winners = np.empty((kept, columns * channels), np.int32)
    padded = np.zeros((image.shape[1] + 2 * _PAD, stride), np.float32)
    window = np.arange(_SIDE * _SIDE * inputs)
    window = window // (_SIDE * inputs) * stride + window % (_SIDE * inputs)
    weights, work = taps.reshape(-1, channels), np.empty((3, 2 * line), np.float32)
    biases, betas = _repeated(bias, 2 * run), _repeated(beta, 2 * run)
    corners = np.arange(columns * channels)
    corners, places = (
        (corners + corners // channels * channels).astype(np.uint32),
        np.empty(line, np.int32),
    )
    for n in range(len(image)):
        _pad(image[n], padded)
        for i in range(rows):
            x, own_winners = convolved[(n * rows + i) % kept], winners[(n * rows + i) % kept]
            _copy(biases, x)
            for half in range(2):
                source = padded[4 * i + 2 * half :].reshape(-1)
                add_product(x[half * line :], channels, run, source, 2 * inputs, window, weights)
            _, y = _normalise(x, gamma, betas, each, work)
            for j in range(len(y)):
                y[j] *= x[j]
            best, right, lower, last = work[2], y[channels:], y[line:], y[line + channels :]
            for j in range(line - channels):
                above, below = max(y[j], right[j]), max(lower[j], last[j])
                in_above = j + (right[j] > y[j]) * channels
                in_below = j + line + (last[j] > lower[j]) * channels
                best[j], places[j] = max(above, below), in_below if below > above else in_above
            out = pooled[n, i].reshape(-1)
            for j in range(len(out)):
                out[j], own_winners[j] = best[corners[j]], places[corners[j]]
    return pooled, convolved, winners


@kernel
def _backward(
    incoming: np.ndarray,
    is_inner: bool,
    image: np.ndarray,
    taps: np.ndarray,
    gamma: np.ndarray,
    beta: np.ndarray,
    convolved: np.ndarray,
    winners: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients for the image (of an inner stage), the taps, the bias, γ and β."""
    (rows, _, run, stride), (inputs, channels) = _sizes(image), taps.shape[2:]
    line, span, each = run * channels, _SIDE * inputs, np.arange(channels)
    for_image = np.empty_like(image if is_inner else image[:0])
    for_taps = np.zeros((_SIDE, -(-span // BLOCK) * BLOCK, channels), np.float32)
    for_gamma, totals = np.zeros_like(gamma), np.zeros((2, 2 * line), np.float32)
    padded = np.zeros((image.shape[1] + 2 * _PAD, stride), np.float32)
    for_padded = np.zeros_like(padded)
    turned = taps.reshape(_SIDE, span, channels).transpose(0, 2, 1).copy()
    work, betas, back = (
        np.empty((5, 2 * line), np.float32),
        _repeated(beta, 2 * run),
        gamma.T.copy(),
    )
    for_x, for_energy, for_squares, for_bias, for_beta = (
        work[2],
        work[3],
        work[4],
        totals[0],
        totals[1],
    )
    windows, positions = np.arange(run) * 2 * inputs, np.arange(2 * run) * channels
    for n in range(len(image)):
        _pad(image[n], padded)
        for i in range(rows):
            x, own_winners = convolved[n * rows + i], winners[n * rows + i]
            squares, factors = _normalise(x, gamma, betas, each, work)
            for_x.fill(0)
            for_squares.fill(0)
            for j, value in enumerate(incoming[n, i].reshape(-1)):
                for_x[np.uint32(own_winners[j])] = value
            for j in range(len(x)):
                for_x[j] *= factors[j]
                for_energy[j] = f32(-0.5) * for_x[j] * x[j] * factors[j] * factors[j]
            add_product(for_squares, channels, 2 * run, for_energy, channels, each, back)
            energies = for_energy.reshape(-1, channels)
            add_product(for_gamma.reshape(-1), channels, channels, squares, 1, positions, energies)
            for j in range(len(x)):
                for_x[j] += f32(2) * x[j] * for_squares[j]
            for j in range(len(x)):
                for_bias[j] += for_x[j]
                for_beta[j] += for_energy[j]
            for half, down in np.ndindex(2, _SIDE):
                own, row = for_x.reshape(2, run, channels)[half], 4 * i + 2 * half + down
                add_product(
                    for_taps[down].reshape(-1), channels, span, padded[row], 1, windows, own
                )
                if is_inner:
                    add_product(for_padded[row], 2 * inputs, run, own, channels, each, turned[down])
        if is_inner:
            for i in range(image.shape[1]):
                _copy(for_padded[i + _PAD][_PAD * inputs :], for_image[n, i].reshape(-1))
            for_padded.fill(0)
    sums = totals.reshape(2, -1, channels).sum(1)
    return for_image, for_taps, sums[0], for_gamma, sums[1]
