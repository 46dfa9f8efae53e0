"""Lists the variants, or distorted images, that a recipe asks for from one reference."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from factory.basics.seeds import seed_for
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.renderer import FIRST_DRAWN_LEVEL, Steps
from factory.recipes.schema import Chain, Recipe, Step


def variants(recipe: Recipe, reference: str) -> list[Steps]:
    """Returns a reference's variants, sorted so that those which start alike are adjacent."""
    rng = np.random.default_rng(seed_for(recipe.seed, reference, "variants"))
    seen: set[Steps] = set()
    chains = [list(islice(_new(recipe, chain, rng, seen), chain.draws)) for chain in recipe.chains]
    if recipe.sample is None or recipe.sample >= len(seen):
        return sorted(seen)
    quotas = _even_quotas([len(chain) for chain in chains], recipe.sample, rng)
    return sorted(
        variant
        for chain, candidates, quota in zip(recipe.chains, chains, quotas, strict=True)
        for variant in (candidates[:quota] if chain.draws else _spread(candidates, quota, rng))
    )


def levels_to_search(recipe: Recipe, wanted: list[Steps]) -> dict[str, list[int]]:
    """Returns the levels to search, by distortion: those of the `wanted` images.

    A built-in distortion in a full chain gets all, so that `sample` changes none of its images.
    """
    full = [step for chain in recipe.chains if chain.draws is None for step in chain.steps]
    cheap = {n for step in full for n in step.distortion if not DISTORTIONS[n].may_be_costly}
    levels = {name: set(range(1, len(recipe.targets) + 1)) for name in cheap}
    for name, level in (step for variant in wanted for step in variant):
        if level < FIRST_DRAWN_LEVEL:
            levels.setdefault(name, set()).add(level)
    return {name: sorted(levels[name]) for name in sorted(levels)}


def drawn_parameters(wanted: list[Steps]) -> dict[tuple[str, int], float]:
    """Returns the parameters of the steps that were drawn from a range, and so need no search."""
    return {
        (name, level): float(DISTORTIONS[name].parameters[level - FIRST_DRAWN_LEVEL])
        for name, level in sorted({step for variant in wanted for step in variant})
        if level >= FIRST_DRAWN_LEVEL
    }


def levels_within(name: str, ends: tuple[float, float]) -> list[int]:
    """Returns the unsearched levels of a distortion whose parameters lie between `ends`."""
    low, high = sorted(ends)
    numbered = enumerate(DISTORTIONS[name].parameters, FIRST_DRAWN_LEVEL)
    return [level for level, parameter in numbered if low <= parameter <= high]


def sample_key(reference: str, variant: Steps) -> str:
    return "-".join([reference, *(f"{name}-{level:02}" for name, level in variant)])


def _new(
    recipe: Recipe, chain: Chain, rng: np.random.Generator, seen: set[Steps]
) -> Iterator[Steps]:
    """Yields a chain's variants that are not yet in `seen`, and adds them to it."""
    choices = [_choices(recipe, step) for step in chain.steps]

    def draw() -> Steps:
        taken = [
            c for c, step in zip(choices, chain.steps, strict=True) if rng.random() < step.chance
        ]
        taken = taken or [choices[rng.integers(len(choices))]]  # an image needs a distortion
        return tuple(options[rng.integers(len(options))] for options in taken)

    # Draws are bounded, since a small chain may hold fewer images than it is asked for.
    candidates = (draw() for _ in range(100 * chain.draws)) if chain.draws else product(*choices)
    for variant in candidates:
        if variant not in seen:
            seen.add(variant)
            yield variant


def _choices(recipe: Recipe, step: Step) -> list[tuple[str, int]]:
    if step.range is None:
        return recipe.choices(step)
    names = dict.fromkeys(step.distortion)
    return [(name, level) for name in names for level in levels_within(name, step.range)]


def _even_quotas(sizes: list[int], total: int, rng: np.random.Generator) -> list[int]:
    """Deals `total` to the chains in turn, passing over those that are full."""
    order = rng.permutation(len(sizes))
    quotas = [0] * len(sizes)
    turns = (chain for dealt in range(max(sizes)) for chain in order if dealt < sizes[chain])
    for chain in islice(turns, total):
        quotas[chain] += 1
    return quotas


def _spread(candidates: list[Steps], count: int, rng: np.random.Generator) -> list[Steps]:
    """Picks variants by Latin hypercube sampling, which covers each step's choices evenly."""
    if not count:
        return []
    places = np.empty((len(candidates), len(candidates[0])))
    for n, steps in enumerate(zip(*candidates, strict=True)):
        rank = {step: place for place, step in enumerate(sorted(set(steps)))}
        places[:, n] = [(rank[step] + 0.5) / len(rank) for step in steps]
    strata = np.column_stack([rng.permutation(count) for _ in places.T])
    chosen = []
    for point in (strata + rng.random(strata.shape)) / count:
        nearest = int(np.abs(places - point).sum(axis=1).argmin())
        chosen.append(candidates[nearest])
        places[nearest] = np.inf
    return chosen
