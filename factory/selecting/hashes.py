"""Holds millions of names as sorted hashes, which take far less memory than a `set`."""

import hashlib
from collections.abc import Iterable

import numpy as np

_SHORT = np.dtype(np.uint64)


def hashed(names: Iterable[str], dtype: np.dtype = _SHORT) -> np.ndarray:
    """Each hash has as many bytes as `dtype`."""
    encoded = (name.encode(errors="surrogatepass") for name in names)
    digests = [hashlib.blake2b(each, digest_size=dtype.itemsize).digest() for each in encoded]
    return np.frombuffer(b"".join(digests), dtype)


class Hashes:
    """A set of names, made from arrays that `hashed` has given for the same `dtype`."""

    def __init__(self, parts: Iterable[np.ndarray], dtype: np.dtype = _SHORT) -> None:
        self._sorted = np.unique(np.concatenate([np.zeros(0, dtype), *parts]))

    def __len__(self) -> int:
        return len(self._sorted)

    def __contains__(self, name: str | None) -> bool:
        return name is not None and bool(self.among([name])[0])

    def among(self, names: Iterable[str]) -> np.ndarray:
        """Returns a mask of the names that are in the set."""
        wanted = hashed(names, self._sorted.dtype)
        if not self:
            return np.zeros(len(wanted), bool)
        return self._sorted.take(self._sorted.searchsorted(wanted), mode="clip") == wanted

    def first(self, names: Iterable[str]) -> str | None:
        return next((name for name in names if name in self), None)

    def digest(self) -> str:
        return hashlib.sha256(self._sorted.data).hexdigest()
