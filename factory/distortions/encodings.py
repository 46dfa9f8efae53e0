"""The forms in which distorted images are stored.

These decoders skip the general one's colour and orientation steps, which the factory's own
files never need. They give the same pixels as it does, and as Pillow does.
"""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cv2
import imagecodecs
import numpy as np
from PIL import Image

from factory.basics.errors import BadImage
from factory.images.formats import identify
from factory.images.pixels import Pixels


@dataclass(frozen=True)
class Encoding:
    suffix: str
    decode: Callable[[bytes], Pixels]


class _Png(Encoding):
    def encode(self, image: Pixels) -> bytes:
        # OpenCV's default is three times faster than zlib's level 6, and 2% larger on noise.
        return cv2.imencode(".png", cv2.cvtColor(image, cv2.COLOR_RGB2BGR))[1].tobytes()


def pillow_encode(image: Pixels, kind: str, **options: Any) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(image).save(stream, kind, **options)
    return stream.getvalue()


def _pillow_decode(content: bytes) -> Pixels:
    return np.array(Image.open(io.BytesIO(content)))


PNG = _Png("png", imagecodecs.png_decode)
JPEG = Encoding("jpg", imagecodecs.jpeg8_decode)
JP2 = Encoding("jp2", _pillow_decode)  # imagecodecs rounds some pixels differently
WEBP = Encoding("webp", _pillow_decode)
AVIF = Encoding("avif", _pillow_decode)
JXL = Encoding("jxl", partial(imagecodecs.jpegxl_decode, numthreads=1))
_BY_FORMAT = {"PNG": PNG, "JPEG": JPEG, "JPEG2000": JP2, "WEBP": WEBP, "AVIF": AVIF, "JPEGXL": JXL}


def encoding_of(content: bytes) -> Encoding:
    if encoding := _BY_FORMAT.get(identify(content) or ""):
        return encoding
    raise BadImage("not a format that datasets store")


def decode_stored(content: bytes) -> Pixels:
    try:
        return encoding_of(content).decode(content)
    except (OSError, RuntimeError, ValueError, SyntaxError) as error:
        raise BadImage(str(error)) from error
