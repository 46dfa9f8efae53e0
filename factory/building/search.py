"""Finds, for each target quality, the parameter that comes nearest to it.

Trying every parameter would take tens of thousands of images. Quality falls smoothly along a
distortion's parameters, so each target is bracketed and interpolated, and every measurement
narrows the brackets of all the targets.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from factory.distortions.base import Distortion
from factory.images.pixels import Pixels
from factory.recipes.schema import TOLERANCE

# After these rounds, quality is likely moving in jumps, so bisection is mixed in.
_INTERPOLATED_ROUNDS = 4
_TRIES_A_TARGET = 6  # with at most this many parameters per target, all are tried
_SWEEP_ROUNDS = 5  # each costs an encode, and later ones only meet the codec's own steps
_SETTLING_ROUNDS = 3


class LadderLevel(NamedTuple):
    """A level's parameter, with the quality that it aimed for and the quality that it achieved."""

    parameter: float
    target: float | None = None  # both are None for a parameter that was drawn, not searched
    achieved: float | None = None


def find_ladder(
    distortion: Distortion,
    image: Pixels,
    seed: int,
    quality: Callable[[Pixels], float],
    targets: Sequence[float],
    tolerance: float = TOLERANCE,
) -> list[LadderLevel]:
    """Returns one level per target: the parameter whose `quality` comes nearest to it."""

    def measure(indices: Sequence[int]) -> dict[int, float]:
        parameters = {index: float(distortion.parameters[index]) for index in indices}
        distort = distortion.prepare(image, list(parameters.values()), seed)
        return {index: quality(distort(value).pixels) for index, value in parameters.items()}

    count = len(distortion.parameters)
    tries_all = count <= _TRIES_A_TARGET * len(targets) and not distortion.may_be_costly
    probes = count if tries_all else min(4 + len(targets) // 2, 12)
    known = measure(np.unique(np.linspace(0, count - 1, probes).round().astype(int)).tolist())
    for round_ in range(_SWEEP_ROUNDS if distortion.sweep else count):
        halve = round_ >= _INTERPOLATED_ROUNDS and round_ % 2 == 0
        missed = [t for t in targets if abs(known[_nearest(known, t)] - t) > tolerance]
        guesses = {_next_guess(known, target, halve) for target in missed}
        untried = sorted(guess for guess in guesses if guess is not None)
        if not untried:
            break
        known |= measure(untried)
    chosen = [_nearest(known, target) for target in targets]
    if distortion.sweep:
        chosen, known = _settle(known, targets, measure)
    return [
        LadderLevel(float(distortion.parameters[index]), target, known[index])
        for index, target in zip(chosen, targets, strict=True)
    ]


def _settle(
    known: dict[int, float],
    targets: Sequence[float],
    measure: Callable[[Sequence[int]], dict[int, float]],
) -> tuple[list[int], dict[int, float]]:
    """Re-measures a sweep's chosen levels together, since each bitstream depends on the others.

    A few bytes can tip a bitstream over one of the codec's quality steps. A neighbouring parameter
    is then tried.
    """
    trials = []
    for _ in range(_SETTLING_ROUNDS):
        chosen = [_nearest(known, target) for target in targets]
        measured = measure(chosen)
        misses = [
            abs(measured[index] - target) for index, target in zip(chosen, targets, strict=True)
        ]
        trials.append((sum(misses), chosen, measured))
        known = known | measured
        possible = [abs(known[_nearest(known, target)] - target) for target in targets]
        if all(miss - best < 0.5 for miss, best in zip(misses, possible, strict=True)):
            break
    return min(trials, key=lambda trial: trial[0])[1:]


def _nearest(known: dict[int, float], target: float) -> int:
    return min(known, key=lambda index: (abs(known[index] - target), index))


def _next_guess(known: dict[int, float], target: float, halve: bool) -> int | None:
    for mild, strong in pairwise(sorted(known)):
        if known[mild] > target > known[strong]:
            if strong - mild == 1:
                return None
            share = 0.5 if halve else (known[mild] - target) / (known[mild] - known[strong])
            return min(max(round(mild + share * (strong - mild)), mild + 1), strong - 1)
    return None  # out of the distortion's reach
