"""Downloads one file, resuming from the bytes that an earlier attempt left."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import requests

from factory.basics.errors import FactoryError, StorageError
from factory.dataset.manifest import FileRecord
from factory.dataset.verify import fault_in
from factory.storage import Location, failures, http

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
    furthest = stream.tell()

    def advance() -> bool:
        """Whether a request brought new bytes. If it broke off without any, it is retried."""
        try:
            for block in _blocks(source, stream, size):
                _append(stream, block[: size + 1 - stream.tell()])  # one more shows a long file
                report(min(stream.tell(), size))
                if stream.tell() > size:
                    break
        except requests.RequestException:
            if stream.tell() <= furthest:
                raise
        return stream.tell() > furthest

    while furthest < size:
        if not failures.retried(advance, source, None):
            raise StorageError(f"{source}: it ends after {furthest:,} of {size:,} bytes")
        furthest = stream.tell()


def _append(stream: IO[bytes], block: bytes) -> None:
    try:
        stream.write(block)
    except OSError as error:  # or the source would be blamed
        raise failures.explained(stream.name, error) from None


def _blocks(source: Location, stream: IO[bytes], size: int) -> Iterator[bytes]:
    """Yields the bytes that `stream` lacks, and rewinds `stream` if the server cannot resume."""
    if not source.is_web:
        while stream.tell() < size and (block := source.read(stream.tell(), 1 << 23)):
            yield block
        return
    lacking = http.range_header(stream.tell())
    with http.request("GET", source.url, lacking, streams=True) as response:
        status = response.status_code
        if status == 416:  # the server has no bytes beyond this offset
            return
        http.checked(response)
        start = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
        position = int(start[1]) if status == 206 and start else 0
        if position > stream.tell():
            return
        stream.truncate(position)
        stream.seek(position)
        yield from response.iter_content(_BLOCK)
