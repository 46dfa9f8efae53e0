"""This process's clients for S3: one with the user's credentials, and one without."""

import os
import threading
from typing import Any

import fsspec

_CONNECTIONS = 128

# By process, since a forked one, such as a `DataLoader`'s, cannot use its parent's.
_clients: dict[tuple[int, bool], Any] = {}
_locks: dict[int, threading.Lock] = {}
public_buckets: set[str] = set()  # those that were read without credentials, for want of any


def client(anonymous: bool = False) -> Any:
    key = os.getpid(), anonymous
    with _locks.setdefault(os.getpid(), threading.Lock()):
        if key not in _clients:
            _clients[key] = _new_client(anonymous)
        return _clients[key]


def forget(failed: Any) -> None:
    """A client keeps the outcome of its one lookup of credentials, even if it found none."""
    key = os.getpid(), False
    with _locks[os.getpid()]:
        if _clients.get(key) is failed:
            del _clients[key]


def _new_client(anonymous: bool) -> Any:
    # Listings are never cached, since other machines write too. Retries are ours.
    configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    options = {"retries": {"total_max_attempts": 1}, "max_pool_connections": _CONNECTIONS}
    filesystem = fsspec.filesystem(
        "s3",
        skip_instance_cache=True,
        use_listings_cache=False,
        max_concurrency=1,  # with more, it asks for a file's size before it reads the file
        config_kwargs=options | configured,
        **({"anon": True} if anonymous else {}),
    )
    filesystem.retries = 1
    return filesystem
