"""This process's clients for S3: one with the user's credentials, and one without."""

import os
import threading
from typing import Any

import fsspec

_CONNECTIONS = 128

# Keyed by process ID, since a fork, such as a `DataLoader` worker, cannot use its parent's client.
_clients: dict[tuple[int, bool], Any] = {}
_locks: dict[int, threading.Lock] = {}
public_buckets: set[str] = set()  # buckets read anonymously, as there were no credentials


def client(anonymous: bool = False) -> Any:
    key = os.getpid(), anonymous
    with _locks.setdefault(os.getpid(), threading.Lock()):
        if key not in _clients:
            _clients[key] = _new_client(anonymous)
        return _clients[key]


def forget(failed: Any) -> None:
    """Drops a client that found no credentials, since it would never look for them again."""
    key = os.getpid(), False
    with _locks[os.getpid()]:
        if _clients.get(key) is failed:
            del _clients[key]


def _new_client(anonymous: bool) -> Any:
    # Listings are never cached, since other machines write too. `failures.retried` does the
    # retries.
    configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    options = {"retries": {"total_max_attempts": 1}, "max_pool_connections": _CONNECTIONS}
    filesystem = fsspec.filesystem(
        "s3",
        skip_instance_cache=True,
        use_listings_cache=False,
        max_concurrency=1,  # with more, s3fs asks for a file's size before each read
        config_kwargs=options | configured,
        **({"anon": True} if anonymous else {}),
    )
    filesystem.retries = 1
    return filesystem
