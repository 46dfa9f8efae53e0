"""WebDataset shards, read as a stream."""

import tarfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO

from factory import images
from factory.basics.errors import UsageError
from factory.basics.text import storable
from factory.scoring.samples import BadShard, Sample
from factory.storage import Location
from factory.storage.archives import archive_kind, ended_properly

EVERY_SUFFIX = "*"


def is_tar(name: str) -> bool:
    return archive_kind(name) == "tar"


@dataclass(frozen=True)
class TarSource:
    file: Location
    suffix: str | None = None

    def scan(self, consume: Callable[[Iterator[Sample]], None]) -> None:
        self.file.read_with(lambda stream: consume(self._samples(stream)), block=None)

    def fetch(self, name: str, place: int) -> bytes:
        def seek(stream: IO[bytes]) -> bytes:
            stream.seek(place)
            return next(self._samples(stream)).read()

        def search(stream: IO[bytes]) -> bytes:
            return next(each for each in self._samples(stream) if each.place == place).read()

        if self.file.name.lower().endswith(".tar") and not self.file.is_web:
            return self.file.read_with(seek, block=1 << 18)
        return self.file.read_with(search, block=None)

    def _samples(self, stream: IO[bytes]) -> Iterator[Sample]:
        last_key, last_suffix, seen = None, "", set[str]()
        for member, read in self._members(stream):
            path = storable(member.name).removeprefix("./")
            name = path.rpartition("/")[2]
            suffix = name.partition(".")[2]
            key = path.removesuffix(f".{suffix}")
            if name.startswith("."):
                continue
            if len(seen) < 8:
                seen.add(suffix)
            if self.suffix == EVERY_SUFFIX:
                key = path
            if not self._is_wanted(name, suffix):
                continue
            if key == last_key and suffix != last_suffix:
                raise UsageError(
                    f"{self.file}: the sample {key} has the images {last_suffix} and {suffix}; "
                    f"choose one with --suffix, or all with --suffix '{EVERY_SUFFIX}'"
                )
            last_key, last_suffix = key, suffix
            yield Sample(key, partial(bytes, read()), member.offset)
        if last_key is None and seen:
            raise BadShard(
                f"{self.file}: holds no {self.suffix or 'image'} files, but "
                f"{', '.join(sorted(seen))}; --suffix names the images"
            )

    def _is_wanted(self, name: str, suffix: str) -> bool:
        if self.suffix in (None, EVERY_SUFFIX):
            return images.has_image_suffix(name)
        return suffix.lower() == str(self.suffix).lower().removeprefix(".")

    def _members(self, stream: IO[bytes]) -> Iterator[tuple[tarfile.TarInfo, Callable[[], bytes]]]:
        damage = BadShard(f"{self.file}: is cut off or damaged; its whole samples are kept")

        def read(member: tarfile.TarInfo) -> bytes:
            content = archive.fileobj.read(member.size)
            if len(content) < member.size:
                raise damage
            return content

        try:
            with tarfile.open(fileobj=stream, mode="r|*", bufsize=1 << 16) as archive:
                while member := archive.next():
                    if member.isreg():
                        yield member, partial(read, member)
                    archive.members.clear()  # type: ignore[attr-defined]
                if not ended_properly(archive):
                    raise damage
        except (tarfile.TarError, EOFError):
            raise damage from None
