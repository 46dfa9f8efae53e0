"""One type for paths and URLs, with atomic writes.

Every failure is raised as a `StorageError` that names the location and the cause. A transient
failure, such as an unreachable server, is retried first.
"""

from factory.storage.backend import Entry
from factory.storage.digests import Digest
from factory.storage.local import PARTIAL_SUFFIX
from factory.storage.location import Location, Where
from factory.storage.prefetching import prefetched
from factory.storage.urls import redact

__all__ = ["PARTIAL_SUFFIX", "Digest", "Entry", "Location", "Where", "prefetched", "redact"]
