"""Optical distortions, which affect the light before it reaches the sensor."""

import math

import cv2
import numpy as np

from factory.distortions.base import Apply, Distortion, geometric
from factory.distortions.blur import convolved, disc, gaussian_filter
from factory.distortions.light import (
    from_light,
    offsets_from_centre,
    ramp,
    to_light,
    to_three_channels,
)
from factory.images.pixels import Pixels

_PATH_POINTS = 256


def _defocus(image: Pixels, radius: float, seed: int) -> Pixels:
    return from_light(convolved(to_light(image), disc(radius)))


def _focus_falloff(image: Pixels, radius: float, seed: int) -> Pixels:
    """Sharp on one side, and defocused by `radius` on the other."""
    depth = ramp(image, np.random.default_rng(seed).uniform(0, math.tau))
    result = light = to_light(image)
    for near, far in ((0.15, 0.35), (0.35, 0.6), (0.6, 0.9)):
        blurred = convolved(light, disc(0.5 + (radius - 0.5) * (far - 0.15) / 0.75))
        share = np.clip((depth - near) / (far - near), 0, 1)
        result = result + to_three_channels(share) * (blurred - result)
    return from_light(result)


def _shake(image: Pixels, length: float, seed: int) -> Pixels:
    """Blurs along a curved path of varying speed, centred so that the picture does not shift."""
    rng = np.random.default_rng(seed)
    time = np.linspace(-1, 1, _PATH_POINTS)
    heading = np.polyval([*rng.normal(0, (0.8, 0.8, 1.0)), rng.uniform(0, math.tau)], time)
    speed = np.exp(np.polyval([*rng.normal(0, 0.5, 2), 0], time))
    path = np.cumsum(speed * np.exp(1j * heading)) * length / speed.sum()
    path -= path.mean()
    reach = math.ceil(np.abs(path).max()) + 1
    down, across = (
        np.maximum(1 - np.abs(np.arange(-reach, reach + 1)[:, None] - part), 0)
        for part in (path.imag, path.real)
    )
    return from_light(convolved(to_light(image), np.einsum("ik,jk", down, across)))


def _haze(image: Pixels, share: float, seed: int) -> Pixels:
    """Replaces a share of the light with pale haze, more of it towards the top."""
    rng = np.random.default_rng(seed)
    veil = share * (1 - rng.uniform(0, 0.6) * ramp(image, rng.normal(math.pi / 2, 0.4)))
    air = rng.uniform(0.45, 0.8) * (1 + rng.uniform(-0.05, 0.12) * np.array([-1, 0, 1]))
    return from_light(to_light(image) * to_three_channels(1 - veil) + _tinted(veil, air))


def _glare(image: Pixels, strength: float, seed: int) -> Pixels:
    """A warm light near the frame's edge, and a glow around the picture's own highlights."""
    rng = np.random.default_rng(seed)
    light = to_light(image)
    angle = rng.uniform(0, math.tau)
    (down, across) = offsets_from_centre(image)
    distance = (down - 0.7 * math.sin(angle)) ** 2 + (across - 0.7 * math.cos(angle)) ** 2
    flare = (1 + distance / rng.uniform(0.1, 0.4)) ** -1.5
    small = cv2.resize(light, (48, 48), interpolation=cv2.INTER_AREA)
    glow = cv2.resize(gaussian_filter(small * small, 2), image.shape[1::-1])
    warmth = 1 - rng.uniform(0, 0.2) * np.arange(3)
    return from_light(light + strength * (_tinted(flare, warmth) + 0.3 * glow))


def _vignette(image: Pixels, stops: float, seed: int) -> Pixels:
    """Darkens the image towards its corners, which lose `stops` stops of light."""
    down, across = offsets_from_centre(image)
    falloff = (down**2 + across**2) ** np.random.default_rng(seed).uniform(1, 2)
    return from_light(to_light(image) * to_three_channels(np.exp2(-stops * falloff)))


def _underexpose(image: Pixels, stops: float, seed: int) -> Pixels:
    """Cuts the exposure by `stops`. The deepest shadows sink below the sensor's black level."""
    gain = 2**-stops
    codes = np.arange(256, dtype=np.uint8)[None]
    return np.asarray(cv2.LUT(image, from_light(to_light(codes) * gain - 0.002 * (1 - gain))))


def _tinted(plane: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return cv2.merge([plane * float(channel) for channel in colour])


def _optical(name: str, parameters: list[float], apply: Apply, colour: bool) -> Distortion:
    return Distortion(name, parameters, apply, libraries=("opencv", "numpy"), sees_colour=colour)


DEFOCUS = _optical("defocus", geometric(0.5, 48, 500), _defocus, False)
FOCUS_FALLOFF = _optical("focus_falloff", geometric(0.5, 48, 500), _focus_falloff, False)
SHAKE = _optical("shake", geometric(0.2, 128, 500, none=0), _shake, False)
HAZE = _optical("haze", geometric(0.001, 1, 500, none=0), _haze, True)
GLARE = _optical("glare", geometric(0.002, 20, 500, none=0), _glare, True)
VIGNETTE = _optical("vignette", geometric(0.02, 30, 500, none=0), _vignette, True)
UNDEREXPOSE = _optical("underexpose", geometric(0.01, 9, 500, none=0), _underexpose, True)
