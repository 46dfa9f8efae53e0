"""Draws images side by side in a PNG, at their own size, each under a caption."""

import io

from PIL import Image, ImageDraw, ImageFont

from factory.basics.text import printable
from factory.images.pixels import Pixels

_GAP = 12
_LINE = 18


def side_by_side(images: list[Pixels], captions: list[list[str]]) -> bytes:
    font = ImageFont.load_default(14)
    top = _LINE * max(map(len, captions)) + _GAP
    texts = [[printable(line) for line in caption] for caption in captions]
    widths = [
        max(image.shape[1], *(round(font.getlength(line)) for line in lines))
        for image, lines in zip(images, texts, strict=True)
    ]
    size = sum(widths) + _GAP * (len(images) + 1), top + max(map(len, images)) + _GAP
    page = Image.new("RGB", size, "white")
    left = _GAP
    for image, lines, width in zip(images, texts, widths, strict=True):
        for number, line in enumerate(lines):
            ImageDraw.Draw(page).text((left, _GAP // 2 + number * _LINE), line, "black", font)
        page.paste(Image.fromarray(image), (left, top))
        left += width + _GAP
    stream = io.BytesIO()
    page.save(stream, "PNG")
    return stream.getvalue()
