"""A plugin that writes a sharp caption over a picture, after whatever has damaged it."""

from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

import iqa_factory as iqa

_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "STIXGeneralBol", "cmss10")
_LETTERS = "eeeeetttaaaoooiiinnnsssrrhhlldducmfpgwybvkx"


def captioned(image: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """`share` is the height of the letters, as a share of the picture's."""
    canvas = Image.fromarray(image)
    file = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{rng.choice(_FONTS)}.ttf")
    size = max(round(share * canvas.height), 8)
    lengths = rng.integers(2, 10, rng.integers(2, 6))
    ink, outline = ("white", "black") if rng.random() < 0.7 else ("black", "white")
    ImageDraw.Draw(canvas).text(
        (rng.uniform(0, 0.2) * canvas.width, rng.uniform(0, 1 - 2 * share) * canvas.height),
        " ".join("".join(rng.choice(list(_LETTERS), n)) for n in lengths).capitalize(),
        ink,
        ImageFont.truetype(file, size, layout_engine=ImageFont.Layout.BASIC),
        stroke_width=int(rng.integers(3)),
        stroke_fill=outline,
    )
    return np.array(canvas)


iqa.register_distortion("caption", captioned, np.linspace(0.03, 0.12, 10))
