"""The one decoder: any ordinary file → the RGB uint8 pixels that a viewer shows."""

from factory.images.decoder import Held, decode, decode_to_view, fit_within, load, load_to_view
from factory.images.finding import find_all, is_image, load_all, visible_among, visible_entries
from factory.images.formats import has_image_suffix
from factory.images.viewing import at_viewing_size

__all__ = [
    "Held",
    "at_viewing_size",
    "decode",
    "decode_to_view",
    "find_all",
    "fit_within",
    "has_image_suffix",
    "is_image",
    "load",
    "load_all",
    "load_to_view",
    "visible_among",
    "visible_entries",
]
