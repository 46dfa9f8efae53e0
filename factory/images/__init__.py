"""Decodes any ordinary image file to the RGB uint8 pixels that a viewer would show."""

from factory.images.decoder import (
    EncodedImage,
    InMemoryImage,
    decode,
    decode_to_view,
    fit_within,
    load,
    load_to_view,
)
from factory.images.formats import has_image_suffix
from factory.images.viewing import at_viewing_size

__all__ = [
    "EncodedImage",
    "InMemoryImage",
    "at_viewing_size",
    "decode",
    "decode_to_view",
    "fit_within",
    "has_image_suffix",
    "load",
    "load_to_view",
]
