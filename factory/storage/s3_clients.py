"""This process's clients for S3: one with the user's credentials, and one without."""

import asyncio
import io
import os
import threading
import time
from contextlib import suppress
from typing import Any

import botocore.session
import fsspec
import fsspec.asyn
from botocore.exceptions import BotoCoreError

from factory.storage import certificates, failures

_CONNECTIONS = 128
_ENDPOINT_SETTINGS = {"endpoint_url", "endpoint_url_s3", "services"}
_CHECKSUM_SETTINGS = ("request_checksum_calculation", "response_checksum_validation")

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


def upload(filesystem: Any, method: str, content: bytes, **options: Any) -> dict[str, Any]:
    """`call_s3` with a body. The client's own timeout begins only once all of that is sent."""
    body = _Body(content)
    limit = max(failures.SILENCE, filesystem.config_kwargs.get("read_timeout") or 0)

    async def unless_stalled() -> dict[str, Any]:
        request = asyncio.create_task(filesystem._call_s3(method, Body=body, **options))
        while not request.done():
            if time.monotonic() > body.read_at + limit:
                request.cancel()
                raise ConnectionError("timed out, since the server takes no more of the upload")
            await asyncio.wait([request], timeout=limit / 10)
        return request.result()

    return fsspec.asyn.sync(filesystem.loop, unless_stalled)


class _Body(io.BytesIO):
    """The client reads on only as the server takes what it has sent."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.read_at = time.monotonic()

    def read(self, size: int | None = -1) -> bytes:
        self.read_at = time.monotonic()
        return super().read(size)


def _new_client(anonymous: bool) -> Any:
    # Listings are never cached, since other machines write too. `failures.retried` does the
    # retries.
    configured = fsspec.config.conf.get("s3", {})
    options: dict[str, Any] = {
        "retries": {"total_max_attempts": 1},
        "max_pool_connections": _CONNECTIONS,
    }
    client_options = dict(configured.get("client_kwargs", {}))
    chosen = _aws_settings(configured.get("profile"))
    if {*chosen, *configured, *client_options} & _ENDPOINT_SETTINGS:
        # Other makers' stores refuse the chunked uploads that carry optional checksums.
        options |= {name: "when_required" for name in _CHECKSUM_SETTINGS if name not in chosen}
    if "ca_bundle" not in chosen and (bundle := certificates.bundle()):
        client_options.setdefault("verify", bundle)
    filesystem = fsspec.filesystem(
        "s3",
        skip_instance_cache=True,
        use_listings_cache=False,
        max_concurrency=1,  # with more, s3fs asks for a file's size before each read
        config_kwargs=options | configured.get("config_kwargs", {}),
        client_kwargs=client_options,
        **({"anon": True} if anonymous else {}),
    )
    filesystem.retries = 1
    return filesystem


def _aws_settings(profile: str | None) -> set[str]:
    """The names of the settings that the user has given, in variables or in `~/.aws/config`."""
    variables = (name for name, value in os.environ.items() if value and name.startswith("AWS_"))
    names = {name.removeprefix("AWS_").lower() for name in variables}
    with suppress(BotoCoreError):  # the client reports a missing profile
        names |= botocore.session.Session(profile=profile).get_scoped_config().keys()
    return names
