"""The interface that scoring needs from a model."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from factory.images.pixels import Pixels


class Assessment(NamedTuple):
    score: float
    faults: dict[str, float]  # each from 0 to 100, higher is worse


class BlindModel(Protocol):
    """A no-reference quality model. It must be picklable, for Ray actors, and thread-safe."""

    @property
    def max_side(self) -> int: ...

    @property
    def batch_size(self) -> int:
        """How many images `assess_batch` should get at a time."""

    def prepare(self, image: Pixels) -> Any:
        """Preprocesses an image on the CPU, for `assess_batch`."""

    def assess_batch(self, prepared: Sequence[Any], with_faults: bool) -> list[Assessment]: ...

    def identity(self) -> dict[str, Any]: ...

    def score(self, image: Pixels) -> float: ...

    def assess(self, image: Pixels) -> tuple[float, dict[str, float]]: ...


def score_or_assess(
    model: BlindModel, image: Pixels, with_faults: bool
) -> tuple[float, dict[str, float]]:
    """Returns an image's score and its faults, which are empty unless `with_faults` is set."""
    return model.assess(image) if with_faults else (model.score(image), {})
