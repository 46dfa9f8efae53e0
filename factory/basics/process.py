"""Process-wide settings. Only commands and workers apply them, never a library call."""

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
    """Turns off ONNX Runtime's telemetry, tunes malloc, and quietens the image libraries."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    _reuse_freed_memory()
    _leave_the_checks_to_the_decoder()


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Sets environment variables until the block ends."""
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
    """Has glibc keep freed image-sized blocks, which saves page faults on the next image."""
    with suppress(OSError, AttributeError):  # other C libraries
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        libc.mallopt(_M_TOP_PAD, 64 << 20)  # the same for the heaps of other threads


def _leave_the_checks_to_the_decoder() -> None:
    """Relaxes Pillow's limits and hides warnings: our decoder checks sizes and reports errors."""
    from PIL import Image, PngImagePlugin

    Image.MAX_IMAGE_PIXELS = None
    # Image editors write large XMP chunks.
    PngImagePlugin.MAX_TEXT_CHUNK = max(PngImagePlugin.MAX_TEXT_CHUNK, 32 << 20)
    for library in ("imagecodecs", "tifffile"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module=r"PIL\.(Image|\w+ImagePlugin)$")
