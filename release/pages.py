"""Clean pages and screens, drawn from a seed: text, panels, charts and the odd photograph.

A model that has seen only photographs takes their flat grounds and hard edges for damage.
"""

import colorsys
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from factory.images.pixels import Pixels

_FONTS = (
    *("DejaVuSans", "DejaVuSans-Bold", "DejaVuSansMono", "DejaVuSerif", "DejaVuSerif-Italic"),
    *("STIXGeneral", "STIXGeneralBol", "cmr10", "cmss10", "cmtt10"),
)
_LETTERS = "eeeeetttaaaoooiiinnnsssrrhhlldducmfpgwybvkx"

Colour = tuple[int, int, int]
Box = tuple[int, int, int, int]  # left, top, right, bottom


def page(rng: np.random.Generator, photographs: Sequence[Pixels] = ()) -> Pixels:
    """Half are plain text, as in a document or a terminal. The others have several panels."""
    width, height = rng.integers(288, 513, 2).tolist()
    is_dark = rng.random() < 0.5
    is_plain = rng.random() < 0.5
    saturation = 0.0 if rng.random() < 0.5 else 0.25
    canvas = Image.new("RGB", (width, height))
    panels = [(0, 0, width, height)]
    for _ in range(0 if is_plain else rng.integers(1, 5)):
        panels += _halves(panels.pop(0), rng)
    for box in panels:
        ground = _colour(rng, saturation, (0.0, 0.2) if is_dark else (0.9, 1.08))
        panel = Image.new("RGB", (box[2] - box[0], box[3] - box[1]), ground)
        kind = "text" if is_plain else rng.choice(["text", "text", "text", "chart", "photograph"])
        if kind == "photograph" and len(photographs):
            picture = Image.fromarray(photographs[int(rng.integers(len(photographs)))])
            picture.thumbnail(panel.size, Image.Resampling.LANCZOS)
            panel.paste(picture)
        elif kind == "chart":
            _draw_chart(panel, rng)
        else:
            _draw_text(panel, (0.7, 1.0) if is_dark else (0.0, 0.3), 3 * saturation, rng)
        canvas.paste(panel, box)
    return np.array(canvas)


def font(rng: np.random.Generator, size: float) -> ImageFont.FreeTypeFont:
    """One of those that come with Matplotlib."""
    folder = Path(matplotlib.get_data_path(), "fonts", "ttf")
    name = f"{rng.choice(_FONTS)}.ttf"
    return ImageFont.truetype(folder / name, size, layout_engine=ImageFont.Layout.BASIC)


def words(rng: np.random.Generator, count: int) -> str:
    def word() -> str:
        letters = "".join(rng.choice(list(_LETTERS), rng.integers(2, 10)))
        forms = letters, letters.title(), f"{letters},", f"{letters}.", str(rng.integers(9999))
        return forms[rng.choice(len(forms), p=(0.76, 0.1, 0.05, 0.05, 0.04))]

    return " ".join(word() for _ in range(count))


def _halves(box: Box, rng: np.random.Generator) -> list[Box]:
    left, top, right, bottom = box
    share = rng.uniform(0.2, 0.8)
    if right - left > bottom - top:
        cut = round(left + share * (right - left))
        return [(left, top, cut, bottom), (cut, top, right, bottom)]
    cut = round(top + share * (bottom - top))
    return [(left, top, right, cut), (left, cut, right, bottom)]


def _colour(rng: np.random.Generator, saturation: float, values: tuple[float, float]) -> Colour:
    value = min(rng.uniform(*values), 1)
    shade = colorsys.hsv_to_rgb(rng.random(), saturation * rng.random(), value)
    red, green, blue = (round(255 * each) for each in shade)
    return red, green, blue


def _draw_text(
    panel: Image.Image, values: tuple[float, float], saturation: float, rng: np.random.Generator
) -> None:
    draw = ImageDraw.Draw(panel)
    margin = int(rng.integers(4, 32))
    size = round(np.exp(rng.uniform(np.log(9), np.log(26))))
    body = font(rng, size)
    spacing = rng.uniform(1.15, 1.9)
    ink = _colour(rng, saturation, values)
    fullness = rng.uniform(0.4, 1)
    top = float(margin)
    while top < panel.height - margin - size:
        is_heading = rng.random() < 0.06
        own = font(rng, round(1.6 * size)) if is_heading else body
        line = words(rng, 24)
        room = (panel.width - 2 * margin) * rng.uniform(fullness, 1)
        while " " in line and own.getlength(line) > room:
            line = line.rpartition(" ")[0]
        if rng.random() > 0.08:
            colour = _colour(rng, saturation, values) if rng.random() < 0.2 else ink
            draw.text((margin, round(top)), line, colour, own)
        elif rng.random() < 0.4:
            draw.line((margin, top + size // 2, panel.width - margin, top + size // 2), ink)
        top += spacing * own.size


def _draw_chart(panel: Image.Image, rng: np.random.Generator) -> None:
    draw = ImageDraw.Draw(panel)
    width, height = panel.size
    for level in np.linspace(8, height - 8, 5):
        draw.line((8, level, width - 8, level), (128, 128, 128))
    edges = np.linspace(12, max(width - 12, 13), rng.integers(4, 14))
    heights = rng.uniform(0.1, 0.8, len(edges)) * height
    colour = _colour(rng, 1, (0.5, 0.9))
    if rng.random() < 0.5:
        draw.line(list(zip(edges, heights, strict=True)), colour, 2)
        return
    for left, right, top in zip(edges, edges[1:], heights, strict=False):
        draw.rectangle((left, top, (left + 3 * right) / 4, max(height - 8, top)), colour)
