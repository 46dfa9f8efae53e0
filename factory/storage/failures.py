"""Tells the storage's failures from others, waits out those that may pass, and words the rest."""

import errno
import re
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from factory.basics.errors import AccessDenied, FactoryError, MissingFile, StorageError
from factory.storage.urls import redact

PATIENCE = 120.0  # seconds from the first failure
_PASSING_KINDS = re.compile("Connection|Timeout|Payload|Incomplete|HTTPClient|Streaming|Transport")
# S3 answers these with status 400, although the request was only harmed or slow on its way.
_PASSING_CODES = ("BadDigest", "XAmzContentSHA256Mismatch", "IncompleteBody", "RequestTimeout")

Result = TypeVar("Result")


def retried(action: Callable[[], Result], place: object, patience: float | None) -> Result:
    deadline, pause = None, 0.25
    while True:
        try:
            return action()
        except Exception as error:
            if not _is_storage_failure(error):
                raise
            deadline = deadline or time.monotonic() + (PATIENCE if patience is None else patience)
            if not _may_pass(error) or time.monotonic() + pause > deadline:
                raise explained(place, error) from None  # the original may quote a secret
        time.sleep(pause)
        pause = min(2 * pause, 4)


def explained(place: object, error: Exception) -> StorageError:
    cause = redact(getattr(error, "strerror", None) or str(error) or type(error).__name__)
    leads_nowhere = getattr(error, "errno", None) in (errno.ENOTDIR, errno.ELOOP)
    is_denied = isinstance(error, PermissionError) or http_status(error) in (401, 403)
    if leads_nowhere or (isinstance(error, FileNotFoundError) and not _may_pass(error)):
        return MissingFile(f"{place}: no such file or folder")
    if is_denied:
        return AccessDenied(f"{place}: access denied: {cause}")
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        cause = "no space left on the disk"
    elif re.search("range requests|seek streaming", cause):
        cause = NO_RANGES
    return StorageError(f"{place}: {cause}")


NO_RANGES = "the server cannot send part of a file; `download` the dataset first"


def http_status(error: BaseException) -> int | None:
    found = (getattr(error, name, None) for name in ("status", "status_code", "code"))
    statuses = _s3_answer(error).get("ResponseMetadata", {}).get("HTTPStatusCode"), *found
    return next((status for status in statuses if isinstance(status, int)), None)


def _s3_answer(error: BaseException) -> dict[str, Any]:
    answer = getattr(error.__cause__, "response", None) or getattr(error, "response", None)
    return answer if isinstance(answer, dict) else {}


def _is_storage_failure(error: Exception) -> bool:
    """Each client library has errors of its own, so they are known by where they come from."""
    if isinstance(error, FactoryError | MemoryError):
        return False
    modules = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    return isinstance(error, OSError) or any(
        str(name).startswith(("fsspec.", "factory.storage.remote")) for name in modules
    )


def _may_pass(error: BaseException) -> bool:
    if status := http_status(error):
        code = _s3_answer(error).get("Error", {}).get("Code")
        return (status >= 500 and status != 501) or status in (408, 429) or code in _PASSING_CODES
    kinds = " ".join(kind.__name__ for kind in type(error).__mro__)
    return bool(_PASSING_KINDS.search(kinds) or (error.__cause__ and _may_pass(error.__cause__)))
