"""Failures that the user can act on. Jobs print them as one line, with no traceback."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class FactoryError(Exception):
    """The base of our errors. Its message names the file or setting at fault, and the cause."""


class UsageError(FactoryError):
    """A name or setting that cannot be right, whatever the data."""


class Incomplete(FactoryError):
    """The work ran to its end, but some of its inputs failed.

    `result` is the result for the other inputs. `problems` has a line for each failure, or for only
    the first ones if there are very many.
    """

    def __init__(self, message: str, result: Any = None, problems: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.result = result
        self.problems = list(problems)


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
    """The file was replaced while it was being read."""


class ClusterError(FactoryError):
    """The cluster lacks a resource that the work needs. No input item is at fault."""


@contextmanager
def memory_checked() -> Iterator[None]:
    """Turns `MemoryError` into `OutOfMemory`, so that one huge image does not stop the rest."""
    try:
        yield
    except MemoryError:
        raise OutOfMemory("too large for the memory that this process may use") from None
