"""Random training patches. It needs no torch, so the readers that cut them start quickly."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cv2
import numpy as np

from factory.images.pixels import Pixels, Window

from .tiling import pad_to

if TYPE_CHECKING:
    from ..data.splits import Split

Corner = tuple[int, int]


@dataclass(frozen=True)
class Crops:
    """Cuts `count` random square patches from an image, with optional flips and rotations."""

    side: int
    count: int
    flips: bool = False

    def of(self, image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(H, W, C) → (count, side, side, C)."""
        corners = self._corners(image.shape[0], image.shape[1], rng)
        return self.at(pad_to(image, self.side), corners, rng)

    def read(self, data: "Split", index: int, rng: np.random.Generator) -> np.ndarray:
        """Like `of`, but reads only the window of the stored image that holds the patches."""
        corners = np.zeros((self.count, 2), int)

        def choose(height: int, width: int) -> Window:
            corners[:] = self._corners(height, width, rng)
            top, left = corners.min(0)
            bottom, right = np.minimum(corners.max(0) + self.side, (height, width))
            return slice(top, bottom), slice(left, right)

        part = pad_to(data.part(index, choose), self.side)
        return self.at(part, corners - corners.min(0), rng)

    def at(self, image: np.ndarray, corners: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Cuts the patches whose (top, left) corners are given."""
        patches = cut(image, corners, self.side)
        return flipped(patches, rng) if self.flips else patches

    def _corners(self, height: int, width: int, rng: np.random.Generator) -> np.ndarray:
        spare = (max(length - self.side, 0) for length in (height, width))
        return np.column_stack([rng.integers(most + 1, size=self.count) for most in spare])


def cut(image: np.ndarray, corners: Iterable[Corner], side: int) -> np.ndarray:
    return np.stack([image[top : top + side, left : left + side] for top, left in corners])


def flipped(patches: Pixels, rng: np.random.Generator) -> np.ndarray:
    """Gives each patch a random one of its eight rotations and reflections."""
    result = np.empty_like(patches)
    for patch, out in zip(patches, result, strict=True):
        turns = int(rng.integers(4))
        # OpenCV moves whole pixels, where NumPy would copy byte by byte.
        turned = cv2.rotate(patch, 3 - turns) if turns else patch
        out[:] = (cv2.flip(turned, 1) if rng.random() < 0.5 else turned).reshape(out.shape)
    return result
