"""Limits the threads that a process uses to its share of the machine."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import psutil


def limit_threads(count: int) -> None:
    """Sets the thread count of OpenCV, AVIF, Arrow, BLAS, OpenMP and torch."""
    import cv2
    import pyarrow
    from PIL import AvifImagePlugin
    from threadpoolctl import threadpool_limits

    cv2.setNumThreads(count)
    AvifImagePlugin.DEFAULT_MAX_THREADS = count
    pyarrow.set_cpu_count(count)
    threadpool_limits(count)
    if torch := sys.modules.get("torch"):  # if torch is imported later, it reads OMP_NUM_THREADS
        torch.set_num_threads(count)


@contextmanager
def one_thread_each() -> Iterator[None]:
    """Keeps OpenCV, BLAS and torch, if imported, to one thread for each caller, for the block."""
    from threadpoolctl import threadpool_limits

    with share_cores(usable_cores()), threadpool_limits(1, user_api="blas"), ExitStack() as stack:
        if cv2 := sys.modules.get("cv2"):
            stack.callback(cv2.setNumThreads, cv2.getNumThreads())
            cv2.setNumThreads(1)
        yield


def usable_cores() -> int:
    """Counts the cores that this process may use, but at most one per 512 MiB of free memory."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(cores or 1, psutil.virtual_memory().available >> 29), 1)


@contextmanager
def share_cores(tasks: int) -> Iterator[int]:
    """Yields how many threads to run `tasks` tasks on, and divides torch's cores among them."""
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
