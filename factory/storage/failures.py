"""Retries transient storage failures, and turns the others into clear `StorageError`s."""

import errno
import random
import re
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from email.utils import parsedate_to_datetime
from itertools import chain
from typing import Any, TypeVar

from factory.basics import heartbeat
from factory.basics.errors import AccessDenied, FactoryError, MissingFile, StorageError
from factory.basics.text import duration, printable
from factory.storage.certificates import UNTRUSTED
from factory.storage.urls import redact

RETRY_SECONDS = 120.0  # how long to keep retrying after the first failure
SILENCE = 60.0  # the timeout, in seconds, for a request that receives nothing
_LONGEST_ASKED = 900.0  # the most seconds that `Retry-After` headers can add in total
_UNTIL_NOTE = 10.0
_MOST_WRAPPINGS = 8
_PASSING_KINDS = re.compile(
    "Connection|Timeout|Payload|Incomplete|Chunked|HTTPClient|Streaming|Transport|NoCredentials"
)
# S3 gives these status 400, but they are transient: the request was corrupted or slow in transit.
_PASSING_CODES = ("BadDigest", "XAmzContentSHA256Mismatch", "IncompleteBody", "RequestTimeout")

_CLIENTS = ("fsspec.", "factory.storage.remote", "huggingface_hub.")

Result = TypeVar("Result")


class NoCredentials(OSError):
    """No credentials were found. This is retried, as a cloud's credential service can be busy."""


def retried(action: Callable[[], Result], place: object, retry_seconds: float | None) -> Result:
    """Calls `action`, and retries transient storage failures with exponential backoff.

    If `retry_seconds` is None, it retries for `RETRY_SECONDS`, plus any `Retry-After` delays.
    """
    work = heartbeat.current()
    work.beat()
    # A remote request has its timeouts. A disk, which gets no retries, has none.
    with nullcontext() if retry_seconds == 0 else work.bounded_wait():
        return _retried(action, place, retry_seconds)


def _retried(action: Callable[[], Result], place: object, retry_seconds: float | None) -> Result:
    began_at = time.monotonic()
    failed_at = None
    backoff = 0.25
    granted = 0.0
    while True:
        try:
            return action()
        except Exception as error:
            if not _is_storage_failure(error):
                raise
            failed_at = failed_at or time.monotonic()
            asked = _retry_after(error)
            granted = min(granted + asked, _LONGEST_ASKED)
            deadline = failed_at + (
                RETRY_SECONDS + granted if retry_seconds is None else retry_seconds
            )
            # Jitter, or all the actors that were refused together would return together.
            pause = asked + backoff * random.SystemRandom().uniform(0.5, 1.5)
            if not _is_transient(error) or time.monotonic() + pause > deadline:
                raise explained(place, error) from None  # the original may quote a secret
            if time.monotonic() + pause > began_at + _UNTIL_NOTE:
                retrying = f"trying again for up to {duration(deadline - time.monotonic())}"
                heartbeat.current().explain_wait(
                    printable(f"{explained(place, error)}; {retrying}")
                )
        time.sleep(pause)
        heartbeat.current().stop_if_abandoned()
        backoff = min(2 * backoff, 4)


def explained(place: object, error: Exception) -> StorageError:
    """Converts a client library's error to a `StorageError`, with secrets redacted."""
    cause = redact(getattr(error, "strerror", None) or str(error) or type(error).__name__)
    cause = " ".join(cause.split())
    leads_nowhere = getattr(error, "errno", None) in (errno.ENOTDIR, errno.ELOOP)
    is_denied = isinstance(error, PermissionError) or http_status(error) in (401, 403)
    if refusal := certificate_refusal(error):
        return StorageError(f"{place}: its certificate is refused ({refusal}); {UNTRUSTED}")
    if leads_nowhere or (isinstance(error, FileNotFoundError) and not _is_transient(error)):
        return MissingFile(f"{place}: no such file or folder")
    if is_denied:
        return AccessDenied(f"{place}: access denied: {cause}")
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        cause = "no space left on the disk"
    elif re.search("range requests|is not seekable", cause):
        cause = NO_RANGES
    return StorageError(f"{place}: {cause}")


NO_RANGES = "the server cannot send part of a file; `download` the dataset first"


def http_status(error: BaseException) -> int | None:
    of_s3 = _s3_answer(error).get("ResponseMetadata", {}).get("HTTPStatusCode")
    of_answer = getattr(getattr(error, "response", None), "status_code", None)
    own = (getattr(error, name, None) for name in ("status", "status_code", "code"))
    return next((each for each in chain([of_s3, of_answer], own) if isinstance(each, int)), None)


def _retry_after(error: BaseException) -> float:
    """Returns the seconds that the server asked us to wait before retrying, or 0."""
    answer = getattr(error, "response", None)
    headers = getattr(error, "headers", None) or getattr(answer, "headers", None)
    headers = headers or _s3_answer(error).get("ResponseMetadata", {}).get("HTTPHeaders", {})
    text = headers.get("retry-after", "").strip()
    # The Hugging Face Hub's rate-limit header.
    if reset := re.search(r"\br=0;\s*t=(\d+)", headers.get("ratelimit", "")):
        text = text or reset[1]
    if text.isdecimal():
        return float(text)
    with suppress(ValueError):
        return max(parsedate_to_datetime(text).timestamp() - time.time(), 0)
    return _retry_after(error.__cause__) if error.__cause__ else 0


def _s3_answer(error: BaseException) -> dict[str, Any]:
    answer = getattr(error.__cause__, "response", None) or getattr(error, "response", None)
    return answer if isinstance(answer, dict) else {}


def certificate_refusal(error: BaseException | None) -> str | None:
    """Why a server's certificate was refused. Each client wraps that in errors of its own."""
    for _ in range(_MOST_WRAPPINGS):
        if found := re.search(r"certificate verify failed:? ?([^(]*)", str(error)):
            return found[1].strip(" .") or "it is not valid"
        error = error and (error.__cause__ or error.__context__)
    return None


def _is_storage_failure(error: Exception) -> bool:
    """Recognises an `OSError`, or any error whose traceback passes through a storage client."""
    if isinstance(error, FactoryError | MemoryError):
        return False
    modules = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    return isinstance(error, OSError) or any(str(name).startswith(_CLIENTS) for name in modules)


def _is_transient(error: BaseException) -> bool:
    """Whether the error is transient, and so worth retrying."""
    if certificate_refusal(error):
        return False
    if status := http_status(error):
        code = _s3_answer(error).get("Error", {}).get("Code")
        return (status >= 500 and status != 501) or status in (408, 429) or code in _PASSING_CODES
    kinds = " ".join(kind.__name__ for kind in type(error).__mro__)
    return bool(
        _PASSING_KINDS.search(kinds) or (error.__cause__ and _is_transient(error.__cause__))
    )
