"""The one decoder: any ordinary file → the RGB uint8 pixels that a viewer shows."""

from factory.images.decoder import decode, fit_within, load
from factory.images.finding import is_image, load_all, visible_entries
from factory.images.formats import has_image_suffix

__all__ = [
    "decode",
    "fit_within",
    "has_image_suffix",
    "is_image",
    "load",
    "load_all",
    "visible_entries",
]
