"""Keeps a process to its share of the machine."""

import ctypes
import sys
from contextlib import suppress

import cv2
import pyarrow
from PIL import AvifImagePlugin
from threadpoolctl import threadpool_limits

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


def limit_threads(count: int) -> None:
    cv2.setNumThreads(count)
    AvifImagePlugin.DEFAULT_MAX_THREADS = count
    pyarrow.set_cpu_count(count)
    threadpool_limits(count)
    if torch := sys.modules.get("torch"):  # if it is imported later, it reads OMP_NUM_THREADS
        torch.set_num_threads(count)


def reuse_freed_memory() -> None:
    """Has glibc keep image-sized blocks, which it would return and then fault in again."""
    with suppress(OSError, AttributeError):  # other C libraries
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        libc.mallopt(_M_TOP_PAD, 64 << 20)  # the same for the heaps of other threads
