"""Checks whether torch can really use a GPU, since one that is listed may be too old."""

import ctypes
import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from factory.basics.installs import is_light


def gpu_device() -> str:
    """The GPU's torch device. `IQA_FACTORY_GPU` overrides it, to run GPU code without a GPU."""
    return os.environ.get("IQA_FACTORY_GPU", "cuda")


_is_barred = threading.Event()


def leave_gpus_alone() -> None:
    """For a worker to which Ray has assigned no GPU, though its node may have some."""
    _is_barred.set()


@cache
def best_device() -> str:
    """Returns the GPU if it works, or else the CPU. Warns if a GPU is present but unusable."""
    if _is_barred.is_set() or not _has_gpu_driver() or is_light():
        return "cpu"
    if reason := why_gpu_fails():
        logging.getLogger("iqa_factory").warning(
            f"using the CPU, since torch cannot use the GPU: {reason}"
        )
    return "cpu" if reason else gpu_device()


def _has_gpu_driver() -> bool:
    """Looks for the CUDA driver without importing torch, which is slow."""
    if "IQA_FACTORY_GPU" in os.environ:
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1")


def why_gpu_fails() -> str | None:
    """Runs a tiny computation on the GPU. Returns its error message, or None if it works."""
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            x = torch.ones(1, 8, 8, 8, device=gpu_device())
            (torch.nn.functional.conv2d(x, x) @ x[..., :1, :]).sum().item()
    except Exception as error:  # torch raises several exception types here
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None


_PRECISION = threading.RLock()


@contextmanager
def full_precision(device: str) -> Iterator[None]:
    """Turns off TensorFloat-32, which would change scores, until the block ends.

    The setting is process-wide, so a lock lets in one thread at a time.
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
