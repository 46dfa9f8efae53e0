"""Sends our own HTTP requests: to web servers, and for the Hub's files."""

import errno
import os
from collections.abc import Mapping
from functools import cache

import requests

from factory.storage import certificates, failures

_CONNECTIONS = 64
_REACH_SECONDS = 15


def request(
    method: str,
    url: str,
    headers: Mapping[str, str] | None = None,
    *,
    follows_redirects: bool = True,
    streams: bool = False,
    timeout: float | None = None,
) -> requests.Response:
    """Its timeout limits each silence. A limit on the whole request would cut off a large file."""
    return _session(os.getpid()).request(
        method,
        url,
        headers={"Accept-Encoding": "identity", **(headers or {})},
        allow_redirects=follows_redirects,
        stream=streams,
        timeout=timeout or failures.SILENCE,
        verify=certificates.bundle() or True,
    )


def range_header(offset: int, size: int | None = None) -> dict[str, str]:
    if not offset and size is None:
        return {}
    return {"Range": f"bytes={offset}-{'' if size is None else offset + size - 1}"}


def checked(answer: requests.Response) -> requests.Response:
    """Raises for a status of failure, and frees that answer's connection."""
    if not answer.ok:
        answer.close()
    if answer.status_code == 404:
        raise FileNotFoundError(errno.ENOENT, "no such file")
    answer.raise_for_status()
    return answer


def check_reachable(url: str) -> None:
    """Any status will do: a folder often has no page, and a busy server is retried later."""
    try:
        request("HEAD", url, follows_redirects=False, timeout=_REACH_SECONDS)
    except requests.RequestException as error:
        raise OSError(f"cannot connect ({type(error).__name__})") from error


@cache
def _session(process: int) -> requests.Session:
    """One for each process, since a fork cannot use its parent's connections."""
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, requests.adapters.HTTPAdapter(pool_maxsize=_CONNECTIONS))
    return session
