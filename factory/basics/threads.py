"""Keeps a process to its share of the machine."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import psutil


def limit_threads(count: int) -> None:
    import cv2
    import pyarrow
    from PIL import AvifImagePlugin
    from threadpoolctl import threadpool_limits

    cv2.setNumThreads(count)
    AvifImagePlugin.DEFAULT_MAX_THREADS = count
    pyarrow.set_cpu_count(count)
    threadpool_limits(count)
    if torch := sys.modules.get("torch"):  # if it is imported later, it reads OMP_NUM_THREADS
        torch.set_num_threads(count)


def usable_cores() -> int:
    """Those that this process may run on, as far as the memory allows a large image on each."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(cores or 1, psutil.virtual_memory().available >> 29), 1)


@contextmanager
def one_core_each(tasks: int) -> Iterator[int]:
    """The number of threads for so many tasks. Torch's own then share the cores among them."""
    cores = usable_cores()
    torch = sys.modules.get("torch")
    threads = max(min(tasks, cores), 1)
    before = torch.get_num_threads() if torch else 1
    if torch:
        torch.set_num_threads(max(min(before, cores // threads), 1))
    try:
        yield threads
    finally:
        if torch:
            torch.set_num_threads(before)
