"""PSNR; `factory.metrics.psnr` has the formula."""

import math

import cv2

from factory.metrics.definitions import PSNR_LEAST_ERROR
from factory.metrics.kernels.picture import Picture


class Psnr:
    def __init__(self, reference: Picture) -> None:
        self._rgb = reference.rgb

    def __call__(self, distorted: Picture) -> float:
        error = cv2.norm(self._rgb, distorted.rgb, cv2.NORM_L2SQR) / self._rgb.size
        return 10 * math.log10(255**2 / max(error, PSNR_LEAST_ERROR))
