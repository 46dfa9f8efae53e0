"""Reads JPEG XL. imagecodecs gives no colour information, so its libjxl is called directly."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_size_t, c_void_p
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

import imagecodecs
import numpy as np

from factory.basics.errors import BadImage
from factory.images import profiles
from factory.images.jpegxl_header import read_header
from factory.images.raster import Raster, check_size

# From libjxl's decode.h, codestream_header.h, color_encoding.h and types.h.
_COLOUR_KNOWN = 0x100
_NEEDS_BUFFER = 5
_PICTURE_DONE = 0x1000
_OF_THE_FILE = 0
_UINT16 = 3
_WIDTH = 1
_HEIGHT = 2
_KEEPS_OWN_SPACE = 9
_COLOURS = 13
_ALPHA_BITS = 15
_PREMULTIPLIED = 17
_SRGB = {"white_point": 1, "primaries": 1, "transfer_function": 13}


class _Encoding(ctypes.Structure):
    _fields_ = (
        ("color_space", ctypes.c_int),
        ("white_point", ctypes.c_int),
        ("white_point_xy", ctypes.c_double * 2),
        ("primaries", ctypes.c_int),
        ("primaries_xy", ctypes.c_double * 6),
        ("transfer_function", ctypes.c_int),
        ("gamma", ctypes.c_double),
        ("rendering_intent", ctypes.c_int),
    )


class _PixelFormat(ctypes.Structure):
    _fields_ = (
        ("num_channels", ctypes.c_uint32),
        ("data_type", ctypes.c_int),
        ("endianness", ctypes.c_int),
        ("align", c_size_t),
    )


def read_jpegxl(content: bytes) -> Raster:
    library = _libjxl()
    if library is None:
        raise BadImage("unsupported here: this build of imagecodecs hides JPEG XL's colours")
    check_size(*read_header(content)[:2])
    with _decoder(library, content) as decoder:
        facts = (ctypes.c_uint32 * 128)()
        encoding = _Encoding()
        library.JxlDecoderGetBasicInfo(decoder, facts)
        if not library.JxlDecoderGetColorAsEncodedProfile(decoder, _OF_THE_FILE, byref(encoding)):
            profiles.refuse_hdr(encoding.transfer_function)
            is_grey = facts[_COLOURS] == 1
            is_srgb = all(
                getattr(encoding, k) == v
                for k, v in _SRGB.items()
                if k != "primaries" or not is_grey
            )
            if is_srgb and not facts[_PREMULTIPLIED]:
                return decode_ignoring_profile(content)
        profile = _profile(library, decoder)
        profiles.refuse_hdr_profile(profile)
        if facts[_KEEPS_OWN_SPACE]:
            return replace(decode_ignoring_profile(content), profile=profile)
        return _lossy_in_srgb(library, decoder, facts)


def decode_ignoring_profile(content: bytes) -> Raster:
    """Decodes the samples, ignoring the file's colour encoding and profile."""
    samples = imagecodecs.jpegxl_decode(content, index=0, numthreads=1)
    return Raster.of(samples, read_header(content).bits)


def _lossy_in_srgb(library: Any, decoder: c_void_p, facts: Any) -> Raster:
    """Has libjxl decode to sRGB, which it can since a lossy file stores absolute colours."""
    wanted = _Encoding(color_space=facts[_COLOURS] == 1, rendering_intent=1, **_SRGB)
    library.JxlDecoderSetPreferredColorProfile(decoder, byref(wanted))
    channels = facts[_COLOURS] + bool(facts[_ALPHA_BITS])
    samples = np.empty((facts[_HEIGHT], facts[_WIDTH], channels), np.uint16)
    _expect(library, decoder, _NEEDS_BUFFER)
    layout = _PixelFormat(channels, _UINT16)
    buffer = c_void_p(samples.ctypes.data)
    library.JxlDecoderSetImageOutBuffer(decoder, byref(layout), buffer, c_size_t(samples.nbytes))
    _expect(library, decoder, _PICTURE_DONE)
    return Raster.of(samples, 16)


def _profile(library: Any, decoder: c_void_p) -> bytes:
    size = c_size_t()
    library.JxlDecoderGetICCProfileSize(decoder, _OF_THE_FILE, byref(size))
    profile = ctypes.create_string_buffer(size.value)
    library.JxlDecoderGetColorAsICCProfile(decoder, _OF_THE_FILE, profile, size)
    return profile.raw


@contextmanager
def _decoder(library: Any, content: bytes) -> Iterator[c_void_p]:
    """Yields a libjxl decoder that has read the file as far as its colour encoding."""
    decoder = c_void_p(library.JxlDecoderCreate(None))
    try:
        library.JxlDecoderSubscribeEvents(decoder, _COLOUR_KNOWN | _PICTURE_DONE)
        library.JxlDecoderSetUnpremultiplyAlpha(decoder, 1)
        library.JxlDecoderSetInput(decoder, content, c_size_t(len(content)))
        _expect(library, decoder, _COLOUR_KNOWN)
        yield decoder
    finally:
        library.JxlDecoderDestroy(decoder)


def _expect(library: Any, decoder: c_void_p, status: int) -> None:
    if library.JxlDecoderProcessInput(decoder) != status:
        raise BadImage("unreadable JPEGXL: the file is truncated or damaged")


@cache
def _libjxl() -> Any:
    """Returns libjxl, through the imagecodecs extension that links to it, or None if unusable."""
    library = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
    if not hasattr(library, "JxlDecoderCreate") or library.JxlDecoderVersion() < 9000:
        return None
    library.JxlDecoderCreate.restype = c_void_p
    return library
