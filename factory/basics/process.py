"""Settings for a whole process. Only commands and workers make them, never a library call."""

import ctypes
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3


def prepare_process() -> None:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    _reuse_freed_memory()
    _leave_the_checks_to_the_decoder()


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Sets them for a while."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _reuse_freed_memory() -> None:
    """Has glibc keep image-sized blocks, which it would return and then fault in again."""
    with suppress(OSError, AttributeError):  # other C libraries
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        libc.mallopt(_M_TOP_PAD, 64 << 20)  # the same for the heaps of other threads


def _leave_the_checks_to_the_decoder() -> None:
    """It has its own limit on an image's size, and gives a bad file one message."""
    from PIL import Image, PngImagePlugin

    Image.MAX_IMAGE_PIXELS = None
    PngImagePlugin.MAX_TEXT_CHUNK = max(PngImagePlugin.MAX_TEXT_CHUNK, 32 << 20)  # editors' XMP
    for library in ("imagecodecs", "tifffile"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module=r"PIL\.(Image|\w+ImagePlugin)$")
