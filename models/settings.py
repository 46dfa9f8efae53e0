"""The settings that every model's training has. A model overrides defaults and adds its own.

The text under each setting is its description in `train --help` and in docs/reference.md.
"""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

if TYPE_CHECKING:
    from .data.splits import Split

Optimiser = Literal["adam", "adamw", "sgd", "muon"]
Schedule = Literal["constant", "step", "one-cycle"]
Calibration = Literal["labels", "quantiles"]

_LEAST_VALIDATED = 500


def validated_each_epoch(training_images: int) -> int:
    return max(training_images // 20, _LEAST_VALIDATED)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    # The settings that the weights depend on. `--init` takes them over from the initial model.
    structure: ClassVar[tuple[str, ...]] = ()

    epochs: PositiveInt = 10
    """The number of passes over the training images."""
    batch_size: PositiveInt = 50
    """The number of images in one step, over all workers."""
    optimiser: Optimiser = "adam"
    """`adam`, `adamw`, `muon`, or `sgd` with a momentum of 0.9."""
    learning_rate: PositiveFloat = 1e-3
    """The learning rate, or its peak if the schedule changes it."""
    weight_decay: Annotated[float, Field(ge=0)] = 0.0
    """The optimiser's weight decay."""
    decay_biases: bool = True
    """Whether the weight decay also applies to biases and gains."""
    schedule: Schedule = "constant"
    """How the learning rate changes: `constant`, `step`, or `one-cycle`, which warms up for a tenth
    of the run and then falls along a cosine."""
    step_epochs: PositiveInt = 2
    """The `step` schedule divides the learning rate by ten at intervals of this many epochs."""
    select_by: Literal["srcc", "plcc"] = "srcc"
    """The validation figure that picks the best epoch: `srcc` or `plcc`."""
    calibration: Calibration = "labels"
    """How the network's output is mapped to 0–100. `labels` gives the least error, but few
    extreme scores. `quantiles` gives the scores the same spread as the labels."""
    precision: Literal["float32", "bfloat16"] = "float32"
    """`float32`, or `bfloat16` for the training steps."""
    seed: int = 0
    """The seed of the initial weights, the order of the images and the patches."""
    checkpoint_minutes: Annotated[float, Field(ge=0, exclude=True)] = 5.0
    """The time between checkpoints within an epoch. You may change it when you resume."""
    fraction: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of the training references to use. The references of a smaller share are among
    those of a larger one."""
    epoch_steps: PositiveInt | None = None
    """The number of steps in an epoch. If unset, an epoch is one pass over the images, or for
    `vrap` and `vrop` over their patches; for `photo` and `large`, it is at least 40 steps."""
    training_images: PositiveInt | None = None
    """Use only a fixed sample of at most this many training images, with several of each of its
    references. If unset, all are used."""
    validation_images: PositiveInt | None = None
    """Use only a fixed sample of this many validation images. If unset, all are used."""
    epoch_validation_images: PositiveInt | None = None
    """How many validation images are scored after each epoch. If you give nothing, it is a
    twentieth of the training images, and at least 500. An explicit `null` means all."""
    test_images: PositiveInt | None = None
    """Use only a fixed sample of this many test images. If unset, all are used."""

    def fitted_to(self, data: "Split") -> Self:
        """A copy in which the settings that depend on the training data are filled in."""
        return self.unless_given(epoch_validation_images=validated_each_epoch(len(data)))

    def unless_given(self, **values: object) -> Self:
        given = self.model_fields_set
        return self.model_copy(update={k: v for k, v in values.items() if k not in given})


class PatchSettings(Settings):
    patches: PositiveInt = 1
    """The number of random patches that are cut from each decoded image."""
    flips: bool = False
    """Whether the patches are turned and mirrored at random."""
    decode_once: bool = False
    """Keep the decoded training images in the cache, which takes three bytes a pixel."""
