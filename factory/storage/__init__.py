"""Paths and URLs behind one type, with all-or-nothing writes.

Every failure leaves here as a `StorageError` that names the location and the cause. One that
may pass, such as a server that is away, is first retried.
"""

from factory.storage.backend import Entry
from factory.storage.digests import Digest
from factory.storage.local import PARTIAL_SUFFIX
from factory.storage.location import Location, Where
from factory.storage.prefetching import prefetched
from factory.storage.urls import redact

__all__ = ["PARTIAL_SUFFIX", "Digest", "Entry", "Location", "Where", "prefetched", "redact"]
