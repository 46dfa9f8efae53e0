"""Reads training images as a model will score them. It needs no torch, for the readers' sake."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from factory.images.pixels import Pixels

from .borders import as_scored
from .crops import Crops

if TYPE_CHECKING:
    from ..data.splits import Split


@dataclass(frozen=True)
class Viewed:
    max_side: int
    trim_borders: bool

    def whole(self, data: "Split", index: int) -> tuple[Pixels]:
        return (as_scored(data.image(index), self.max_side, self.trim_borders),)

    def crops(
        self, crops: Crops, data: "Split", index: int, rng: np.random.Generator
    ) -> np.ndarray:
        return crops.of(*self.whole(data, index), rng)
