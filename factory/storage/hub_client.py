"""The Hugging Face Hub's own client, with the timeouts and certificates that it lacks."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from factory.storage import certificates, failures
from factory.storage.urls import redact

# Turn off telemetry. `huggingface_hub` reads this variable when it is imported.
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

import huggingface_hub
from huggingface_hub.utils import _http

_our_calls: list[object] = []  # the client is shared, and the user's own calls keep their timeouts
_thread = threading.local()


@contextmanager
def api() -> Iterator[huggingface_hub.HfApi]:
    """Yields a client whose requests time out, and whose logs show no signed URL."""
    for handler in logging.getLogger("huggingface_hub").handlers:
        handler.addFilter(_redacted)
    # The library makes a new HTTP client after some errors, so the hooks go into its factory.
    # That may be the user's own, which only this private name gives.
    if not isinstance(factory := _http._GLOBAL_CLIENT_FACTORY, _WithTimeouts):
        huggingface_hub.set_client_factory(_WithTimeouts(factory))
    _thread.asked_at = None
    _our_calls.append(None)
    try:
        yield huggingface_hub.HfApi()
    finally:
        _our_calls.pop()


class _WithTimeouts:
    def __init__(self, factory: Callable[[], Any]) -> None:
        self._factory = factory

    def __call__(self) -> Any:
        client = self._factory()
        if self._factory is _http.default_client_factory and (trusted := certificates.context()):
            with client as plain:
                kept = "event_hooks", "follow_redirects", "timeout"
                client = type(plain)(verify=trusted, **{key: getattr(plain, key) for key in kept})
        client.event_hooks["request"].append(_before_request)
        client.event_hooks["response"].append(_after_answer)
        client.send = partial(_send, client.send)
        return client


def _send(send: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return send(*arguments, **options)
    except Exception as error:
        if _our_calls and failures.certificate_refusal(error):
            raise OSError(str(error)) from error  # which the library does not retry
        raise


def _before_request(request: Any) -> None:
    """Sets the timeouts on the request itself, since pagination overrides the client's."""
    if not _our_calls:
        _thread.asked_at = None
        return
    asked_at = getattr(_thread, "asked_at", None)
    _thread.asked_at = time.monotonic()
    if asked_at and _thread.asked_at > asked_at + failures.SILENCE:
        # The library would sit through five more silences within each of our own retries.
        raise TimeoutError("timed out")
    given = request.extensions.get("timeout", {})
    kinds = "connect", "read", "write", "pool"
    request.extensions["timeout"] = {kind: given.get(kind) or failures.SILENCE for kind in kinds}


def _after_answer(_: Any) -> None:
    _thread.asked_at = None


def _redacted(record: logging.LogRecord) -> bool:
    record.msg = redact(record.getMessage())
    record.args = ()
    return True
