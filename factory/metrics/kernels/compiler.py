"""Compiles each Numba kernel once on each machine, and caches it on disk.

Numba's own cache is keyed by the source file's path, which `ray job submit` changes with every
upload, and overlooks edits to the functions that a kernel calls. This one is keyed by the text
of all the metrics, and lives outside the install, which may be read-only.
"""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching

from factory.basics.locks import in_turn

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered into vector lanes. Division and square roots stay exact.
_FAST_MATH = {"reassoc", "contract", "nsz", "nnan", "ninf"}
_LOCK_SECONDS = 120


def kernel(function: Function) -> Function:
    """Decorates a function that Python calls, so that it is compiled and cached."""
    compiled: Any = numba.njit(fastmath=_FAST_MATH, error_model="numpy", nogil=True)(function)
    if cache_directory():
        compiled._cache = _Cache(function)
    compile_or_load = compiled.compile

    def compile_in_turn(signature: Any) -> Any:
        # Actors that start together wait for the first one's result.
        with _machine_lock():
            return compile_or_load(signature)

    compiled.compile = compile_in_turn
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Decorates a helper, so that it is compiled into each kernel that calls it.

    Inlining lets loops vectorise. For repeatable results, no kernel may call another kernel: the
    shared function would exist in copies that round differently, and the order of loading would
    decide which copy runs.
    """
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def sources() -> list[Path]:
    """The files in the cache's key. Numba compiles constants in, so their modules count too."""
    metrics = Path(__file__).parents[1]
    images = metrics.parent / "images"
    return [*sorted(metrics.rglob("*.py")), images / "pixels.py", images / "srgb.py"]


@cache
def cache_directory() -> Path | None:
    """The first writable cache folder that this user owns, or None to compile in memory."""
    text = b"".join(source.read_bytes() for source in sources()) + numba.__version__.encode()
    roots = [
        Path(os.environ.get("IQA_FACTORY_CACHE") or platformdirs.user_cache_dir("iqa-factory"))
    ]
    with suppress(KeyError, OSError):  # containers may run as a user with no name
        roots.append(Path(tempfile.gettempdir(), f"iqa-factory-{getpass.getuser()}"))
    for root in roots:
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached kernels are executed, so another user's folder is never trusted.
            if os.name == "posix" and root.stat().st_uid != os.getuid():
                continue
            directory = root / f"kernels-{hashlib.sha256(text).hexdigest()[:16]}"
            directory.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
            return directory
    return None


def _machine_lock() -> AbstractContextManager[None]:
    directory = cache_directory()
    if directory is None:
        return nullcontext()
    return in_turn(directory / "lock", "compile a metric", _LOCK_SECONDS)


class _Locator(caching.InTreeCacheLocator):
    """Tells Numba where to cache a kernel, and how to tell that the cached code is stale."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._module = function.__module__

    def get_cache_path(self) -> str:
        # Cached code imports its module by name, and one file may be loaded under two names.
        return str(Path(str(cache_directory()), self._module))

    def get_source_stamp(self) -> str:
        # The cache folder's name hashes only the metrics. This covers kernels in other packages.
        files = sorted(Path(self._py_file).parent.glob("*.py"))
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl
