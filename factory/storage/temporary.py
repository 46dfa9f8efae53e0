"""This machine's temporary files. A failure names their folder, not the file they are a copy of."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from factory.basics.errors import StorageError
from factory.storage import failures

_CHUNK = 1 << 20
_IN_MEMORY = 8 * _CHUNK


@contextmanager
def blamed() -> Iterator[None]:
    """Blames any `OSError` on the temporary folder."""
    try:
        yield
    except OSError as error:
        place = f"the temporary folder {tempfile.tempdir or 'of Python'} on {socket.gethostname()}"
        # Never a `MissingFile`, which callers would take for their input's absence.
        raise StorageError(f"{failures.explained(place, error)}; TMPDIR names another") from None


@contextmanager
def folder() -> Iterator[Path]:
    """A new folder, which is deleted when the block ends."""
    with blamed():
        made = tempfile.TemporaryDirectory(prefix="iqa-factory-", ignore_cleanup_errors=True)
    with made as path:
        yield Path(path)


def copy_of(stream: IO[bytes]) -> IO[bytes]:
    """Returns a seekable copy of the stream: in memory, or on disk if it is large."""
    spool = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
    while chunk := stream.read(_CHUNK):
        with blamed():
            spool.write(chunk)
    with blamed():
        spool.seek(0)
    return spool
