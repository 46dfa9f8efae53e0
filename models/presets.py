"""`--preset`: named settings. `paper` is each model's own defaults.

`fast` was chosen on a validation split; docs/performance.md has the runs.
"""

import math
from dataclasses import dataclass
from typing import Any

from .settings import Settings, validated_each_epoch

NAMES = {
    "paper": "Each architecture's usual settings. Those of `eonss` suit millions of images.",
    "fast": "Takes a bounded number of steps. For `eonss`, `twoscale`, `resnet18` and your own.",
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
    most_steps: int  # about an hour on two cores; more GPUs enlarge the batch, not this limit
    name = "fast"

    @property
    def fixed(self) -> dict[str, Any]:
        return {"validation_images": 10_000, "test_images": 10_000} | self.own

    def settings(self, images: int, gpus: int, given: dict[str, Any]) -> dict[str, Any]:
        """The settings for this many training images and GPUs, and any `given` by the user."""
        epochs = given.get("epochs", self.epochs)
        affordable = epochs * images // (_FEWEST_STEPS * self.batch_size)
        batch_size = given.get("batch_size", self.batch_size * max(min(gpus, affordable), 1))
        sized = {
            "epochs": epochs,
            "batch_size": batch_size,
            "learning_rate": self.learning_rate * math.sqrt(batch_size / self.batch_size),
            "epoch_validation_images": min(validated_each_epoch(images), _MOST_VALIDATED),
        }
        if images // batch_size > self.most_steps // self.epochs:
            sized["epoch_steps"] = self.most_steps // self.epochs
        return self.fixed | sized


_ONE_CYCLE = {"optimiser": "muon", "schedule": "one-cycle", "flips": True}
FOR_EONSS = FastPreset(
    _ONE_CYCLE | {"high_pass": True, "diagonal_gdn": True, "patches": 4, "weight_decay": 0.1},
    batch_size=32,
    learning_rate=6e-3,
    epochs=4,
    most_steps=12_000,
)
FOR_TWOSCALE = FastPreset(
    _ONE_CYCLE, batch_size=32, learning_rate=6e-3, epochs=4, most_steps=10_000
)
FOR_MODULES = FastPreset({}, batch_size=16, learning_rate=5e-4, epochs=4, most_steps=4_000)


def hint(settings: Settings, images: int, least_for_paper: int) -> str | None:
    """Suggests `--preset fast` if the dataset is too small for the paper's schedule."""
    if settings.schedule != "step" or images >= least_for_paper:
        return None
    return (
        f"the paper's schedule is made for millions of images, and this run has {images:,}; "
        "--preset fast gives a better model in less time"
    )
