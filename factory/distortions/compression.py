"""Lossy codecs. Their own streams are what the dataset stores."""

import imagecodecs

from factory.distortions import encodings
from factory.distortions.base import Distortion, geometric
from factory.images.pixels import Pixels


def _jpeg(image: Pixels, quality: float, seed: int) -> bytes:
    return bytes(imagecodecs.jpeg8_encode(image, level=int(quality), subsampling="420"))


def _webp(image: Pixels, quality: float, seed: int) -> bytes:
    return encodings.pillow_encode(image, "WEBP", quality=quality, method=2)


def _avif(image: Pixels, quality: float, seed: int) -> bytes:
    return encodings.pillow_encode(image, "AVIF", quality=int(quality), speed=9, max_threads=1)


def _jxl(image: Pixels, distance: float, seed: int) -> bytes:
    return bytes(imagecodecs.jpegxl_encode(image, distance=distance, effort=3, numthreads=1))


JPEG = Distortion("jpeg", range(100, 0, -1), _jpeg, encodings.JPEG, ("libjpeg",))
WEBP = Distortion("webp", range(100, -1, -1), _webp, encodings.WEBP, ("libwebp",))
AVIF = Distortion("avif", range(99, -1, -1), _avif, encodings.AVIF, ("libavif",))
JXL = Distortion("jxl", geometric(0.1, 25, 500), _jxl, encodings.JXL, ("libjxl",))
