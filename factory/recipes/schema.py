"""The keys of a recipe, and the rules that need nothing but the recipe to check.

The text under each key is its description in docs/reference.md.
"""

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    model_validator,
)

from factory.metrics.catalogue import DEFAULT_METRICS, SQB_METRICS
from factory.metrics.fixed_rules import FIXED_RULES, members
from factory.storage.documents import StoredUrl, unwritten_default

LEAST_SIDE = 176
MOST_IMAGES_A_REFERENCE = 100_000
TOLERANCE = 0.05  # the search stops this near a target
LEVEL_METRIC = "ms_ssim"  # the level scale is computed from it


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_levels(value: Any) -> Any:
    if not isinstance(value, str):
        return _as_list(value)
    span = re.fullmatch(r"\s*(\d{1,2})\s*[-–]\s*(\d{1,2})\s*", value)
    if not span or int(span[1]) > int(span[2]):
        raise ValueError(f'{value!r} is not a range such as "1-11", or a list such as [1, 5, 9]')
    return list(range(int(span[1]), int(span[2]) + 1))


def _as_range(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{value!r} is not a pair of parameters such as [0.5, 4]")
    return value


def _a_side_or_zero(side: int) -> int:
    if side and side < LEAST_SIDE:
        raise ValueError(f"it must be at least {LEAST_SIDE}, or 0 for no scaling (found {side})")
    return side


Count = Annotated[StrictInt, Field(ge=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list), Field(min_length=1)]
Levels = Annotated[tuple[Count, ...], BeforeValidator(_as_levels), Field(min_length=1)]
Range = Annotated[tuple[float, float], BeforeValidator(_as_range)]
Share = Annotated[float, Field(ge=0, le=1)]
Rule = Literal["sqb", "bliss", "consensus", "perceptual"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Step(Section):
    distortion: Names
    """The name of a distortion, or a list of names to choose among."""
    levels: Levels | None = None
    """The levels to use, as a list or as a range such as `"1-9"`. If unset, all are used."""
    chance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The probability that the step is applied. Below 1, its chain needs `draws`."""
    range: Range | None = unwritten_default(None)
    """The two ends between which the parameter is drawn, in place of `levels`. No search is made.
    Its chain needs `draws`."""

    @model_validator(mode="after")
    def _levels_or_range(self) -> Self:
        if self.levels and self.range:
            raise ValueError("give `levels` or a `range`, not both")
        return self


class Chain(Section):
    """Every combination of its steps, or with `draws`, that many at random a reference."""

    steps: Annotated[tuple[Step, ...], Field(min_length=1)]
    """The distortions, in the order in which they are applied."""
    draws: Count | None = None
    """How many combinations of the steps each reference gets, at random. If unset, it gets all."""

    @model_validator(mode="after")
    def _randomness_needs_draws(self) -> Self:
        if self.draws is None and any(step.chance < 1 or step.range for step in self.steps):
            raise ValueError("a step with a `chance` or a `range` needs `draws` on its chain")
        return self


class Fusion(Section):
    rule: Rule = "sqb"
    """How scores become labels: `sqb`, `bliss`, `consensus` or `perceptual`."""
    metrics: Names = SQB_METRICS
    """The metrics that `sqb` and `bliss` rank. The other two rules have their own."""
    k: Annotated[float, Field(gt=0)] = 2.27
    """The constant in SQB's 1 / (k + rank), as a multiple of the number of images."""
    version: Count | None = unwritten_default(None)
    """The version of the definition of `consensus` or `perceptual`. If unset, it is the latest."""
    reference_model: Annotated[StoredUrl, Field(min_length=1)] | None = unwritten_default(None)
    """A blind model that scores each reference, so that the references need not be pristine. A
    label is then that score times the rule's label, over 100."""

    @property
    def format_version(self) -> int:
        """The oldest that can hold it."""
        return 4 if self.reference_model else {"consensus": 2, "perceptual": 3}.get(self.rule, 1)

    @model_validator(mode="before")
    @classmethod
    def _a_fixed_rule_brings_its_members(cls, keys: Any) -> Any:
        rule = keys.get("rule") if isinstance(keys, dict) else None
        if not isinstance(rule, str) or rule not in FIXED_RULES:
            return keys
        return {"version": max(FIXED_RULES[rule]), "metrics": tuple(members(rule))} | keys

    @model_validator(mode="after")
    def _its_members_are_fixed(self) -> Self:
        if (self.rule in FIXED_RULES) != (self.version is not None):
            raise ValueError("`version` belongs to the rules consensus and perceptual alone")
        own = FIXED_RULES.get(self.rule, {}).get(self.version or 0)
        if own and set(own) != set(self.metrics):
            raise ValueError(f"{self.rule} always fuses {', '.join(own)}; leave `metrics` out")
        return self


class SplitShares(Section):
    train: Share = 0.6
    """The share of the references for training."""
    validation: Share = 0.2
    """The share for validation."""
    test: Share = 0.2
    """The share for testing. The three must add up to 1."""
    by: Literal["photograph", "folder"] = unwritten_default("photograph")
    """With `folder`, the photographs of one subfolder, such as a burst, stay in one split."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        total = self.train + self.validation + self.test
        if not math.isclose(total, 1):
            raise ValueError(f"train, validation and test must add up to 1, not {total:g}")
        return self


class Recipe(Section):
    name: str = "custom"
    """The recipe's name, for the manifest and the card."""
    seed: StrictInt = 0
    """The seed of every random draw."""
    max_side: Annotated[StrictInt, AfterValidator(_a_side_or_zero)] = 1024
    """A photograph is scaled down, with Lanczos's filter, if its longer side is over this. 0 means
    never, which is the default with `--outputs`."""
    targets: Annotated[
        tuple[Annotated[float, Field(ge=0, le=100)], ...], Field(min_length=1, max_length=99)
    ] = tuple(map(float, range(100, 15, -5)))
    """The quality, on the level scale, that level 1, 2 and so on aim for."""
    tolerance: Annotated[float, Field(gt=0)] = unwritten_default(TOLERANCE)
    """How near to a target the search must come. A few points are enough if only the labels
    matter."""
    metrics: Names = DEFAULT_METRICS
    """The metrics that score each image. The fused metrics and `ms_ssim` are always added."""
    fusion: Fusion = Fusion()
    splits: SplitShares = SplitShares()
    sample: Count | None = None
    """Keep only this many images of each reference. If unset, all are kept."""
    store: Literal["images", "recipes"] = "images"
    """With `recipes`, the images are not stored, but rendered when they are read."""
    chains: tuple[Chain, ...] = ()

    @property
    def scored_metrics(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.metrics, *self.fusion.metrics, LEVEL_METRIC]))

    @property
    def format_version(self) -> int:
        """The oldest that can hold it."""
        is_drawn = any(step.range for chain in self.chains for step in chain.steps)
        own = 3 if not (self.chains and self.max_side) else 2 if is_drawn else 1
        return max(own, self.fusion.format_version)

    def choices(self, step: Step) -> list[tuple[str, int]]:
        """The (distortion, level) pairs that a step without a `range` can take."""
        levels = sorted(set(step.levels or range(1, len(self.targets) + 1)))
        return [(name, level) for name in dict.fromkeys(step.distortion) for level in levels]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(first <= second for first, second in pairwise(self.targets)):
            raise ValueError("targets: each level's target must be below the one before")
        for n, chain in enumerate(self.chains, 1):
            for m, step in enumerate(chain.steps, 1):
                if step.levels and max(step.levels) > len(self.targets):
                    raise ValueError(
                        f"chains[{n}].steps[{m}].levels: there is no level {max(step.levels)}; "
                        f"choose from 1 to {len(self.targets)}"
                    )
            combinations = math.prod(len(self.choices(step)) for step in chain.steps)
            if (chain.draws or combinations) > MOST_IMAGES_A_REFERENCE:
                raise ValueError(
                    f"chains[{n}]: {chain.draws or combinations:,} images a reference is over the "
                    f"limit of {MOST_IMAGES_A_REFERENCE:,}; set `draws` to take fewer"
                )
        return self
