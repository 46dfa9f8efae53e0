"""Lossy codecs. Their own streams are what the dataset stores."""

import imagecodecs

from factory.distortions import encodings
from factory.distortions.base import Distortion
from factory.pixels import Pixels


def _jpeg(image: Pixels, quality: float, seed: int) -> bytes:
    return bytes(imagecodecs.jpeg8_encode(image, level=int(quality), subsampling="420"))


JPEG = Distortion("jpeg", range(100, 0, -1), _jpeg, encodings.JPEG, ("libjpeg",))
