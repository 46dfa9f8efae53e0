"""Reads a tar's members in one pass. It may be compressed, or be several tars concatenated."""

import bz2
import gzip
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

CORRUPTION = tarfile.TarError, EOFError, zlib.error, lzma.LZMAError

_CHUNK = 1 << 20
_LONGEST_HEADER = 1 << 24  # `tarfile` reads a long name or a PAX header whole
_END_BLOCKS = 2
_ZEROS = bytes(tarfile.BLOCKSIZE)


class Compression(NamedTuple):
    signature: bytes
    open: Callable[..., Any]  # takes a stream and a mode


_COMPRESSIONS = (
    Compression(b"\x1f\x8b\x08", lambda stream, mode: gzip.GzipFile("", mode, 6, stream, mtime=0)),
    Compression(b"BZh", bz2.open),
    Compression(b"\xfd7zXZ\0", lzma.open),
)


class DamagedTar(Exception):
    """The tar is truncated or corrupt, or something other than a tar follows its last member."""


class Member(NamedTuple):
    header: tarfile.TarInfo
    archive_number: int  # which of the concatenated tars holds it
    content: IO[bytes] | None  # only for a regular file; valid until the next member is read


def is_tar_header(start: bytes) -> bool:
    return start[257:262] == b"ustar"


def compression_of(start: bytes) -> Compression | None:
    """Detects compression from a file's first block.

    A plain tar is ruled out first, since its first member's name may look like a signature.
    """
    if is_tar_header(start):
        return None
    return next((each for each in _COMPRESSIONS if start.startswith(each.signature)), None)


def inflated(stream: IO[bytes]) -> "ForwardStream":
    """Returns the stream's bytes, decompressed if they are gzip, bzip2 or xz."""
    raw = ForwardStream(stream, can_seek=stream.seekable())
    compression = compression_of(raw.peek(tarfile.BLOCKSIZE))
    return ForwardStream(compression.open(raw, "rb"), can_seek=False) if compression else raw


def members(stream: IO[bytes]) -> Iterator[Member]:
    """Yields the members. Offsets count decompressed bytes from the stream's position.

    `tarfile` alone would stop at the first end marker, and mistake any bad header for one.
    """
    with damage_noticed():
        source = inflated(stream)
        archive_number = 0
        while True:
            zero_blocks = _skip_zeros(source)
            if not source.peek(1):
                if zero_blocks < _END_BLOCKS:
                    raise DamagedTar
                return
            yield from _one_archive(source, archive_number)
            archive_number += 1


@contextmanager
def damage_noticed() -> Iterator[None]:
    """Raises `DamagedTar` for corrupt content, and lets storage failures through unchanged."""
    try:
        yield
    except (*CORRUPTION, gzip.BadGzipFile):
        raise DamagedTar from None
    except OSError as error:
        if type(error) is OSError and str(error) == "Invalid data stream":  # how bz2 reports it
            raise DamagedTar from None
        raise


def _skip_zeros(source: "ForwardStream") -> int:
    blocks = 0
    while (block := source.peek(tarfile.BLOCKSIZE)) and _ZEROS.startswith(block):
        blocks += len(source.read(tarfile.BLOCKSIZE)) // tarfile.BLOCKSIZE
    return blocks


def _one_archive(source: "ForwardStream", number: int) -> Iterator[Member]:
    with source.limited_to(_LONGEST_HEADER):
        archive = tarfile.TarFile(fileobj=source)
    while True:
        with source.limited_to(_LONGEST_HEADER):
            header = archive.next()
        if header is None or header.size < 0:
            raise DamagedTar
        archive.members.clear()  # type: ignore[attr-defined]  # or memory grows with the tar
        yield Member(header, number, archive.extractfile(header) if header.isreg() else None)
        source.seek(archive.offset)
        if _ZEROS.startswith(source.peek(tarfile.BLOCKSIZE)):
            return


class ForwardStream(io.RawIOBase):
    """Adds `peek` and forward-only `seek` to any stream, reading past bytes if it cannot seek."""

    def __init__(self, stream: IO[bytes], can_seek: bool) -> None:
        self._stream = stream
        self._can_seek = can_seek
        self._position = 0
        self._ahead = b""
        self._limit: int | None = None

    @contextmanager
    def limited_to(self, size: int) -> Iterator[None]:
        """Within the block, a single read of more than `size` bytes raises `DamagedTar`."""
        self._limit = size
        try:
            yield
        finally:
            self._limit = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := self._stream.read(size - len(self._ahead))):
            self._ahead += more
        return self._ahead[:size]

    def read(self, size: int = -1) -> bytes:
        if size < 0 or (self._limit and size > self._limit):
            raise DamagedTar
        content = self.peek(size)
        self._ahead = self._ahead[size:]
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence != io.SEEK_SET or offset < self._position:
            raise DamagedTar
        self.read(min(offset - self._position, len(self._ahead)))
        if self._can_seek and offset - self._position > _CHUNK:
            self._stream.seek(offset - self._position, io.SEEK_CUR)
            self._position = offset
        while self._position < offset and self.read(min(offset - self._position, _CHUNK)):
            pass
        return self._position
