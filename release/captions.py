"""A plugin that writes a sharp caption over a picture, after whatever has damaged it."""

import numpy as np
from PIL import Image, ImageDraw

from factory.distortions import register_distortion
from factory.images.pixels import Pixels
from release.pages import font, words


def captioned(image: Pixels, share: float, rng: np.random.Generator) -> Pixels:
    """`share` is the height of the letters, as a share of the picture's."""
    canvas = Image.fromarray(image)
    size = max(round(share * canvas.height), 8)
    ink, outline = ("white", "black") if rng.random() < 0.7 else ("black", "white")
    ImageDraw.Draw(canvas).text(
        (rng.uniform(0, 0.2) * canvas.width, rng.uniform(0, 1 - 2 * share) * canvas.height),
        words(rng, int(rng.integers(2, 6))),
        ink,
        font(rng, size),
        stroke_width=int(rng.integers(3)),
        stroke_fill=outline,
    )
    return np.array(canvas)


register_distortion("caption", captioned, np.linspace(0.03, 0.12, 10))
