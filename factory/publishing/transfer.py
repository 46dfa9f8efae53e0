"""Downloads one file, resuming from the bytes that an earlier attempt left."""

import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

import requests

from factory.basics.errors import FactoryError, MissingFile, StorageError
from factory.dataset.manifest import FileRecord
from factory.dataset.verify import fault_in
from factory.storage import Location, failures, redact

_FRUITLESS_TRIES = 5
_BLOCK = 1 << 16


def fetch(
    source: Location, unfinished: Path, expected: FileRecord, report: Callable[[int], None]
) -> None:
    """Downloads to `unfinished` and verifies the checksum. `report` gets the size as it grows."""
    # Retry once from scratch, as the resumed bytes or the transfer may have been corrupt.
    for _ in range(2):
        with unfinished.open("ab") as stream:
            _complete(source, stream, expected.size, report)
        fault = fault_in(Location(str(unfinished)), expected)
        if not fault:
            return
        unfinished.unlink()
    raise FactoryError(f"{source}: {fault}")


def _complete(
    source: Location, stream: IO[bytes], size: int, report: Callable[[int], None]
) -> None:
    fruitless = 0
    furthest = stream.tell()
    while stream.tell() < size:
        try:
            for block in _blocks(source, stream, size):
                # One extra byte reveals a file that is too long.
                stream.write(block[: size + 1 - stream.tell()])
                report(min(stream.tell(), size))
                if stream.tell() > size:
                    return
            problem = f"it ends after {stream.tell():,} of {size:,} bytes"
        except requests.RequestException as error:
            problem = redact(str(error))
        fruitless = 0 if stream.tell() > furthest else fruitless + 1
        furthest = max(furthest, stream.tell())
        if fruitless == _FRUITLESS_TRIES:
            raise StorageError(f"{source}: {problem}")
        time.sleep(0.1 * (2**fruitless - 1))


def _blocks(source: Location, stream: IO[bytes], size: int) -> Iterator[bytes]:
    """Yields the bytes that `stream` lacks, and rewinds `stream` if the server cannot resume."""
    if not source.is_web:
        while stream.tell() < size and (block := source.read(stream.tell(), 1 << 23)):
            yield block
        return
    headers = {"Accept-Encoding": "identity"}
    if stream.tell():
        headers["Range"] = f"bytes={stream.tell()}-"
    with failures.retried(partial(_answer, source, headers), source, None) as response:
        status = response.status_code
        if status == 416:  # the server has no bytes beyond this offset
            return
        start = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
        position = int(start[1]) if status == 206 and start else 0
        if position > stream.tell():
            return
        stream.truncate(position)
        stream.seek(position)
        yield from response.iter_content(_BLOCK)


def _answer(source: Location, headers: dict[str, str]) -> requests.Response:
    """Sends a GET request, and returns the response with its body still unread."""
    response = requests.get(source.url, headers=headers, stream=True, timeout=30)
    status = response.status_code
    if status >= 400 and status != 416:
        response.close()
        if status < 500 and status not in (408, 429):
            kind = MissingFile if status == 404 else StorageError
            raise kind(f"{source}: the server answered {status} {response.reason}")
        response.raise_for_status()
    return response
