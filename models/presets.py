"""`--preset`: named settings. `paper` is each model's own defaults.

EONSS's `fast` was chosen on a validation split; docs/performance.md has the runs.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from .settings import Settings, validated_each_epoch

NAMES = {
    "paper": "Each architecture's usual settings. Those of `eonss` suit millions of images.",
    "fast": "Bounds the steps, the cache and the validation, whatever the dataset's size.",
}

_FEWEST_STEPS = 800  # the batch grows with the GPUs only while the run keeps this many steps
_MOST_VALIDATED = 2_000  # validation images after each epoch


@dataclass(frozen=True)
class FastPreset:
    """The `fast` preset of one architecture, which adapts to the dataset and the cluster."""

    own: dict[str, Any]  # the settings that depend on neither the dataset nor the cluster
    batch_size: int  # on CPUs, or one GPU
    learning_rate: float  # at that batch size
    epochs: int
    most_steps: int  # in an epoch; more GPUs enlarge the batch, not this limit
    least_steps: int = 0  # in an epoch, however few the images
    tested: int = 10_000  # images of the validation split, and of the test split
    name = "fast"

    @property
    def fixed(self) -> dict[str, Any]:
        return {"validation_images": self.tested, "test_images": self.tested} | self.own

    def settings(self, images: int, gpus: int, given: dict[str, Any]) -> dict[str, Any]:
        """The settings for this many training images and GPUs, and any `given` by the user."""
        epochs = given.get("epochs", self.epochs)
        affordable = epochs * images // (_FEWEST_STEPS * self.batch_size)
        if epochs * self.least_steps >= _FEWEST_STEPS:  # no batch takes those steps away
            affordable = gpus
        batch_size = given.get("batch_size", self.batch_size * max(min(gpus, affordable), 1))
        sized = {
            "epochs": epochs,
            "batch_size": batch_size,
            "learning_rate": self.learning_rate * math.sqrt(batch_size / self.batch_size),
            "epoch_validation_images": min(validated_each_epoch(images), _MOST_VALIDATED),
        }
        one_pass = images // batch_size
        if self.least_steps or one_pass > self.most_steps:
            sized["epoch_steps"] = min(max(one_pass, self.least_steps), self.most_steps)
        return self.fixed | sized


_MUON = {"optimiser": "muon", "schedule": "one-cycle", "flips": True}
_ADAM = {"optimiser": "adam", "schedule": "one-cycle", "weight_decay": 0}

FOR_EONSS = FastPreset(
    _MUON | {"high_pass": True, "diagonal_gdn": True, "patches": 4, "weight_decay": 0.1},
    batch_size=32,
    learning_rate=6e-3,
    epochs=4,
    most_steps=3_000,
)
FOR_TWOSCALE = FastPreset(
    _MUON, batch_size=32, learning_rate=6e-3, epochs=4, most_steps=2_500, tested=2_000
)
FOR_MODULES = FastPreset({}, batch_size=16, learning_rate=5e-4, epochs=4, most_steps=1_000)
FOR_PRETRAINED = replace(FOR_MODULES, epochs=2, most_steps=2_000, tested=1_000)
FOR_PHOTO = FastPreset(
    {"training_images": 20_000},
    batch_size=256,
    learning_rate=4e-3,
    epochs=12,
    most_steps=80,
    least_steps=40,
    tested=1_000,
)
FOR_LARGE = replace(FOR_PHOTO, own={"training_images": 2_000}, most_steps=40, tested=300)
FOR_MEON = FastPreset(
    _MUON | {"high_pass": True, "pretraining_epochs": 1, "pretraining_rate": 3e-3},
    batch_size=24,
    learning_rate=3e-3,
    epochs=3,
    most_steps=3_000,
    tested=2_000,
)
FOR_DIPIQ = FastPreset(
    _ADAM | {"words": 1_000, "training_images": 5_000},
    batch_size=128,
    learning_rate=1e-3,
    epochs=2,
    most_steps=500,
    least_steps=500,
    tested=1_000,
)
FOR_DIQAM = FastPreset(
    _ADAM | {"flips": True, "high_pass": True, "patches": 4},
    batch_size=12,
    learning_rate=3e-4,
    epochs=1,
    most_steps=4_000,
    least_steps=800,
    tested=300,
)
FOR_VECTORS = replace(
    FOR_DIQAM,
    own=_ADAM | {"flips": True, "patches": 2, "every_patch": False, "training_images": 20_000},
    learning_rate=1e-3,
)
FOR_DF_CNN = FastPreset(
    _ADAM | {"flips": True, "side": 160, "refining_epochs": 0},
    batch_size=16,
    learning_rate=3e-4,
    epochs=1,
    most_steps=1_000,
    least_steps=200,
    tested=300,
)


def hint(settings: Settings, images: int, least_for_paper: int) -> str | None:
    """Suggests `--preset fast` if the dataset is too small for the paper's schedule."""
    if settings.schedule != "step" or images >= least_for_paper:
        return None
    return (
        f"the paper's schedule is made for millions of images, and this run has {images:,}; "
        "--preset fast gives a better model in less time"
    )
