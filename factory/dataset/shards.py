"""WebDataset shards: plain tar files whose bytes depend on their content alone."""

import hashlib
import json
import tarfile
from typing import IO, Any

from factory.basics.errors import FactoryError
from factory.dataset.manifest import FileRecord
from factory.storage import Digest, Location

_END = bytes(2 * tarfile.BLOCKSIZE)
_PIECE = 1 << 24


class ShardWriter:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._sha256 = hashlib.sha256()
        self.size = 0

    def continue_from(self, shard: Location, finished: FileRecord) -> None:
        """Copies the members of a shard as it was once `finished`, at their old offsets."""
        end = finished.size - len(_END)
        for offset in range(0, end, _PIECE):
            self._write(shard.read(offset, min(_PIECE, end - offset)))
        whole = self._sha256.copy()
        whole.update(_END)
        if whole.hexdigest() != finished.sha256:
            raise FactoryError(f"{shard}: damaged; `build --repair` makes it again")

    def add(self, key: str, suffix: str, image: bytes, fields: dict[str, Any]) -> int:
        """Appends an image and its JSON fields, and returns the offset of the image's bytes."""
        offset = self._add_member(f"{key}.{suffix}", image)
        self._add_member(f"{key}.json", json.dumps(fields).encode())
        return offset

    def finish(self) -> Digest:
        self._write(_END)
        return Digest(self.size, self._sha256.hexdigest())

    def _add_member(self, name: str, content: bytes) -> int:
        member = tarfile.TarInfo(name)
        member.size = len(content)
        self._write(member.tobuf())
        offset = self.size
        self._write(content)
        self._write(bytes(-len(content) % tarfile.BLOCKSIZE))
        return offset

    def _write(self, content: bytes) -> None:
        self._stream.write(content)
        self._sha256.update(content)
        self.size += len(content)
