"""Runs one item of a pool's work, in any process, and turns its errors into results."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from factory.basics.errors import ClusterError, FactoryError, StorageError
from factory.cluster.traces import Trace, without_secrets
from factory.storage import Location

_own_cpus = ContextVar("own_cpus", default=1)


def own_cpus() -> int:
    """Returns how many CPUs the calling worker may use for its current item."""
    return _own_cpus.get()


@dataclass(frozen=True)
class Failure:
    """Why an item failed. `is_retryable` means that a retry might succeed."""

    cause: str
    is_retryable: bool = False
    trace: Trace | None = None  # of a bug, or of a worker's death
    log: Location | None = None
    worker_died: bool = False

    def __str__(self) -> str:
        return f"{self.cause}; see {self.log}" if self.log else self.cause

    def as_error(self, item: str) -> FactoryError:
        """Only our own errors name their file, so one that was given up gets its item's name."""
        return FactoryError(f"{item}: {self}" if self.is_retryable else str(self))


def outcome_of(function: Callable[[Any], Any], item: Any, cpus: int = 1) -> Any:
    """Returns errors instead of raising them, so that Ray does not wrap them in tracebacks."""
    _own_cpus.set(cpus)
    try:
        return function(item)
    except (StorageError, ClusterError) as error:
        return error
    except FactoryError as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:
        cause = without_secrets(f"{type(error).__name__}: {error}")
        return Failure(cause, is_retryable=True, trace=Trace.of(error))
