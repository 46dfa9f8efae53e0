"""Byte ranges from S3 by a signed URL, for a fraction of the CPU that botocore takes a request.

Training reads one range an image. This is only a shortcut: whatever does not simply succeed is
left to the usual client, which knows redirects, proxies and certificates, and names the cause.
"""

import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import urllib3

_PERIOD = 600  # seconds for which a signature is used, and the shortcut rests after a failure


class SignedReads:
    def __init__(self, sign: Callable[[str, int], str], connections: int) -> None:
        """`sign(path, seconds)` gives a URL. It holds a secret, so no error may leave here."""
        self._url = lru_cache(1 << 14)(lambda path, period: sign(path, 2 * _PERIOD))
        timeout = urllib3.Timeout(connect=5, read=20)
        self._pool = urllib3.PoolManager(maxsize=connections, retries=False, timeout=timeout)
        self._is_proxied = bool({"http", "https", "all"} & urllib.request.getproxies().keys())
        self._failures, self._period = 0, 0

    def read(self, path: str, offset: int, size: int) -> bytes | None:
        if (period := int(time.time() // _PERIOD)) != self._period:
            self._failures, self._period = 0, period
        if self._is_proxied or self._failures >= 3:
            return None
        with suppress(Exception):
            if (content := self._get(self._url(path, period), offset, size)) is not None:
                self._failures = 0
                return content
        self._failures += 1
        return None

    def _get(self, url: str, offset: int, size: int) -> bytes | None:
        wanted = {"Range": f"bytes={offset}-{offset + size - 1}"}
        answer = self._pool.request("GET", url, headers=wanted, preload_content=False)
        try:
            if answer.status == 206:
                return answer.read(decode_content=False)
            answer.close()  # it may be the whole shard
            return None
        finally:
            answer.release_conn()
