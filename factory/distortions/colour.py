"""Colour distortions: saturation, white balance, fringing and quantisation."""

import math

import cv2
import numpy as np

from factory.distortions.base import Apply, Distortion, geometric
from factory.distortions.geometry import displace
from factory.images.pixels import Pixels, to_pixels

LUMA = np.array([0.299, 0.587, 0.114])
# Two directions in RGB that leave luma as it is: those of Cb and Cr.
CHROMA_AXES = np.array([(0, -0.344136, 1.772), (1.402, -0.714136, 0)])


def _mix(image: Pixels, matrix: np.ndarray) -> Pixels:
    return to_pixels(cv2.transform(image.astype(np.float32), matrix))


def _scale_chroma(image: Pixels, factor: float) -> Pixels:
    return _mix(image, factor * np.eye(3) + (1 - factor) * LUMA)


def _desaturate(image: Pixels, lost: float, seed: int) -> Pixels:
    return _scale_chroma(image, 1 - lost)


def _saturate(image: Pixels, gain: float, seed: int) -> Pixels:
    return _scale_chroma(image, 1 + gain)


def _shift(image: Pixels, amount: float, seed: int) -> Pixels:
    """A wrong white balance, towards a random hue."""
    hue = np.random.default_rng(seed).uniform(0, math.tau)
    return _mix(
        image, np.diag(np.exp(amount * (np.array([math.cos(hue), math.sin(hue)]) @ CHROMA_AXES)))
    )


def _fringe(image: Pixels, distance: float, seed: int) -> Pixels:
    """Shifts red and blue in opposite directions, like a lens's chromatic aberration."""
    angle = np.random.default_rng(seed).uniform(0, math.tau)
    across = distance * math.cos(angle)
    down = distance * math.sin(angle)
    red, green, blue = cv2.split(image)
    return np.dstack([displace(red, across, down), green, displace(blue, -across, -down)])


def _quantise(image: Pixels, step: float, seed: int) -> Pixels:
    centres = (np.arange(256) // step + 0.5) * step - 0.5
    return np.asarray(cv2.LUT(image, to_pixels(centres)))


def _colouring(name: str, parameters: list[float], apply: Apply) -> Distortion:
    return Distortion(name, parameters, apply, libraries=("opencv", "numpy"), sees_colour=True)


DESATURATE = _colouring("desaturate", geometric(0.01, 1, 1000, none=0), _desaturate)
SATURATE = _colouring("saturate", geometric(0.01, 30, 2000, none=0), _saturate)
COLOUR_SHIFT = _colouring("colour_shift", geometric(0.002, 2, 2000, none=0), _shift)
FRINGING = _colouring("fringing", geometric(0.05, 40, 2000, none=0), _fringe)
QUANTISE = _colouring("quantise", geometric(1, 128, 500), _quantise)
