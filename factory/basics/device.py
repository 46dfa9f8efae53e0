"""Whether this process has a GPU that torch can really use. A listed one may be too old."""

import ctypes
import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


def gpu_name() -> str:
    """The variable lets another torch device stand in, so that the GPU paths run without one."""
    return os.environ.get("IQA_FACTORY_GPU", "cuda")


@cache
def best_device() -> str:
    """The GPU if it works. If there is one that does not, a warning says why."""
    if not _has_gpu_driver():
        return "cpu"
    if reason := why_gpu_fails():
        logging.getLogger("iqa_factory").warning(
            f"using the CPU, since torch cannot use the GPU: {reason}"
        )
    return "cpu" if reason else gpu_name()


def _has_gpu_driver() -> bool:
    """Quick, since it does not import torch."""
    if "IQA_FACTORY_GPU" in os.environ:
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1")


def why_gpu_fails() -> str | None:
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            x = torch.ones(1, 8, 8, 8, device=gpu_name())
            (torch.nn.functional.conv2d(x, x) @ x[..., :1, :]).sum().item()
    except Exception as error:  # torch has several kinds for it
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None


_PRECISION = threading.RLock()


@contextmanager
def full_precision(device: str) -> Iterator[None]:
    """Without TensorFloat-32, which would change scores; the caller's settings then return.

    They are the whole process's, so threads take turns, as they would on the GPU anyway.
    """
    if device.startswith("cpu"):
        yield
        return
    import torch

    kinds: Any = torch.backends.cudnn.conv, torch.backends.cuda.matmul  # type: ignore[attr-defined]
    with _PRECISION:
        before = [kind.fp32_precision for kind in kinds]
        for kind in kinds:
            kind.fp32_precision = "ieee"
        try:
            yield
        finally:
            for kind, precision in zip(kinds, before, strict=True):
                kind.fp32_precision = precision
