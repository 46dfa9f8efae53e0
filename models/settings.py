"""The settings that every model's training has. A model overrides defaults and adds its own."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from factory.storage import redact

if TYPE_CHECKING:
    from .data.splits import Split

Optimiser = Literal["adam", "adamw", "sgd", "muon"]  # SGD has momentum 0.9
Schedule = Literal["constant", "step", "one-cycle"]
Calibration = Literal["labels", "quantiles"]

_LEAST_VALIDATED = 500


def validated_each_epoch(training_images: int) -> int:
    return max(training_images // 20, _LEAST_VALIDATED)


def _without_secrets(place: str) -> str:
    if redact(place) != place:
        raise ValueError("settings are stored with the model, so this URL may hold no credentials")
    return place


StoredUrl = Annotated[str, AfterValidator(_without_secrets)]  # a path or URL


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    # Those that the weights depend on, which a run takes over from the model that it starts from.
    structure: ClassVar[tuple[str, ...]] = ()

    epochs: PositiveInt = 10
    batch_size: PositiveInt = 50  # over all workers
    optimiser: Optimiser = "adam"
    learning_rate: PositiveFloat = 1e-3
    weight_decay: Annotated[float, Field(ge=0)] = 0.0
    schedule: Schedule = "constant"
    step_epochs: PositiveInt = 2  # "step" divides the rate by ten this often
    select_by: Literal["srcc", "plcc"] = "srcc"  # on the validation split
    calibration: Calibration = "labels"  # what the mapping to 0–100 is fitted to
    precision: Literal["float32", "bfloat16"] = "float32"  # of the training steps
    seed: int = 0
    # It changes nothing in the model, so it is not stored, and may differ when a run resumes.
    checkpoint_minutes: Annotated[float, Field(ge=0, exclude=True)] = 5.0

    # Ways to spend less.
    fraction: Annotated[float, Field(gt=0, le=1)] = 1.0  # of the training references
    epoch_steps: PositiveInt | None = None  # by default, one pass over the data
    validation_images: PositiveInt | None = None  # a fixed sample; by default, all
    epoch_validation_images: PositiveInt | None = None  # of those, after each epoch
    test_images: PositiveInt | None = None

    def fitted_to(self, data: "Split") -> Self:
        """With whatever the training data decides filled in."""
        return self.unless_given(epoch_validation_images=validated_each_epoch(len(data)))

    def unless_given(self, **values: object) -> Self:
        given = self.model_fields_set
        return self.model_copy(update={k: v for k, v in values.items() if k not in given})


class PatchSettings(Settings):
    patches: PositiveInt = 1  # from each image of a batch
    flips: bool = False  # turns and mirrors them
    decode_once: bool = False  # keeps the training images in the cache, as plain pixels
