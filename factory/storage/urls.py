"""String operations on locations: absolute paths, URLs, and `zip://INNER::ARCHIVE`."""

import os
import posixpath
import re
from os import path as paths
from urllib.parse import unquote

from factory.basics.errors import UsageError

_IN_ARCHIVE = re.compile(r"(zip|tar)://(.*?)::(.+)", re.S)


def normalised(text: str) -> str:
    if text.startswith("file://"):  # spaces may or may not be percent-encoded
        text = text.removeprefix("file://")
        text = text if paths.exists(text) or not paths.exists(unquote(text)) else unquote(text)
    if inside := _IN_ARCHIVE.fullmatch(text):
        return f"{inside[1]}://{inside[2].strip('/')}::{normalised(inside[3])}"
    if re.match(r"s3a?://[^/]*[:@]", text):
        raise UsageError("an s3:// URL cannot hold keys; use the AWS variables or a profile")
    if "://" not in text:
        return paths.abspath(paths.expanduser(text))
    start, path, end = _split(text)
    return start + path.rstrip("/") + end


def is_local(url: str) -> bool:
    return url.startswith("/") or "://" not in url


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


def is_hub(url: str) -> bool:
    return url.startswith("hf://datasets/")


def in_archive(url: str) -> tuple[str, str] | None:
    """Returns the archive's URL and the path within it, or None if it is not in an archive."""
    inside = _IN_ARCHIVE.fullmatch(url)
    return (inside[3], inside[2]) if inside else None


def joined(url: str, name: str) -> str:
    start, path, end = _split(url)
    return start + (f"{path.rstrip('/')}/{name}" if path else name) + end


def name_of(url: str) -> str:
    return paths.basename(url) if is_local(url) else _split(url)[1].rpartition("/")[2]


def parent_of(url: str) -> str:
    if is_local(url):
        return paths.dirname(url)
    start, path, end = _split(url)
    return start + path.rpartition("/")[0] + end


def resolved(folder: str, path: str) -> str:
    """Resolves a relative path, which may contain `.` and `..`, against a folder."""
    start, own, end = _split(folder)
    return start + posixpath.normpath(posixpath.join(own, path)) + end


def server_of(url: str) -> str:
    """The scheme and the host or bucket. Empty for this machine's disks."""
    url = outermost(url)
    return "" if is_local(url) else "/".join(url.split("/", 3)[:3])


def real(url: str) -> str:
    """Resolves symbolic links in a local path. A URL is returned unchanged."""
    return os.path.realpath(url) if is_local(url) else url


def redact(text: str) -> str:
    """Removes the passwords and signed queries of any URLs in the text.

    This includes the form in which `requests` quotes a URL: after "url:", without its host.
    """
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"((?:https?://|url: /)[^\s?'\"]*)\?[^\s'\"]*", r"\1", text)


def shown(url: str) -> str:
    """Formats a location for messages: archives look like folders, and secrets are removed."""
    if inside := in_archive(url):
        return f"{shown(inside[0])}/{inside[1]}".removesuffix("/")
    return redact(url)


def outermost(url: str) -> str:
    """The outermost archive that contains the file, or the file itself if there is none."""
    inside = in_archive(url)
    return outermost(inside[0]) if inside else url


def _split(url: str) -> tuple[str, str, str]:
    """Splits a URL into (prefix, path, suffix), where the path is the part that names extend."""
    if is_local(url):
        return "", url, ""
    if inside := _IN_ARCHIVE.fullmatch(url):
        return f"{inside[1]}://", inside[2], f"::{inside[3]}"
    scheme, separator, rest = url.partition("://")
    path, mark, query = rest.partition("?") if is_web(url) else (rest, "", "")
    return scheme + separator, path, mark + query
