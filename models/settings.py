"""The settings that every model's training has. A model overrides defaults and adds its own."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    epochs: PositiveInt = 10
    batch_size: PositiveInt = 50  # over all workers
    optimiser: Literal["adam", "adamw", "sgd"] = "adam"  # SGD has momentum 0.9
    learning_rate: PositiveFloat = 1e-3
    weight_decay: Annotated[float, Field(ge=0)] = 0.0
    schedule: Literal["constant", "step", "one-cycle"] = "constant"
    step_epochs: PositiveInt = 2  # "step" divides the rate by ten this often
    select_by: Literal["srcc", "plcc"] = "srcc"  # on the validation split
    precision: Literal["float32", "bfloat16"] = "float32"  # of the training steps
    seed: int = 0

    # Ways to spend less.
    fraction: Annotated[float, Field(gt=0, le=1)] = 1.0  # of the training references
    epoch_steps: PositiveInt | None = None  # by default, one pass over the data
    validation_images: PositiveInt | None = None  # a fixed sample; by default, all
    test_images: PositiveInt | None = None
