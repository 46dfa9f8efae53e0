"""An image with the conversions that several metrics share."""

from functools import cached_property

import numpy as np

from factory.images.pixels import GREY_WEIGHTS, Pixels, checked
from factory.metrics.definitions import YIQ
from factory.metrics.kernels.compiler import kernel
from factory.metrics.kernels.reduced import reduced_planes


class Picture:
    def __init__(self, rgb: Pixels) -> None:
        self.rgb = checked(rgb)
        self._subtracted: np.ndarray | None = None

    @cached_property
    def grey(self) -> np.ndarray:
        """MATLAB's rounded 8-bit grey, as float32."""
        return _grey(self.rgb.reshape(-1)).reshape(self.rgb.shape[:2])

    def grey_minus(self, grey: np.ndarray) -> np.ndarray:
        """Its difference from the reference's `grey`. Metrics share it, so none may change it."""
        if grey is not self._subtracted:
            self._difference = _subtract(self.grey.reshape(-1), grey.reshape(-1)).reshape(
                grey.shape
            )
            self._subtracted = grey
        return self._difference

    @cached_property
    def half_yiq(self) -> np.ndarray:
        """The Y, I and Q planes at half size, with the zero border of `reduced_planes`."""
        return reduced_planes(self.rgb, YIQ, 2)


@kernel
def _subtract(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    difference = np.empty_like(first)
    for i in range(len(first)):
        difference[i] = first[i] - second[i]
    return difference


@kernel
def _grey(rgb: np.ndarray) -> np.ndarray:
    red, green, blue = GREY_WEIGHTS
    grey = np.empty(len(rgb) // 3, np.float32)
    for i in range(len(grey)):
        grey[i] = np.floor(red * rgb[3 * i] + green * rgb[3 * i + 1] + blue * rgb[3 * i + 2] + 0.5)
    return grey
