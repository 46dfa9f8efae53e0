"""A file's size and SHA-256 checksum."""

import hashlib
from typing import IO, NamedTuple


class Digest(NamedTuple):
    size: int
    sha256: str

    @classmethod
    def of(cls, content: bytes) -> "Digest":
        return cls(len(content), hashlib.sha256(content).hexdigest())

    @classmethod
    def of_stream(cls, stream: IO[bytes]) -> "Digest":
        sha256 = hashlib.sha256()
        size = 0
        while block := stream.read(1 << 23):
            sha256.update(block)
            size += len(block)
        return cls(size, sha256.hexdigest())
