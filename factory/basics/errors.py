"""Failures that the user can act on. Jobs print them as one line, with no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class FactoryError(Exception):
    """The message names the file or setting at fault, and the cause."""


class UsageError(FactoryError):
    """A name or setting that cannot be right, whatever the data."""


class BadImage(FactoryError):
    """The bytes were read, and are not a usable picture."""


class OutOfMemory(FactoryError):
    """An image does not fit into this process's memory. It may fit elsewhere, or later."""


class StorageError(FactoryError):
    """The bytes could not be read or written. This says nothing about their content."""


class MissingFile(StorageError):
    """The storage answered, and holds no such file."""


class AccessDenied(StorageError):
    """The storage answered, and refused."""


class ChangedFile(StorageError):
    """It was replaced while it was being read."""


class ClusterError(FactoryError):
    """The cluster lacks what the work needs. This says nothing about any item of it."""


@contextmanager
def memory_checked() -> Iterator[None]:
    """Around the work on one image, so that its failure does not end the work on the others."""
    try:
        yield
    except MemoryError:
        raise OutOfMemory("too large for the memory that this process may use") from None
