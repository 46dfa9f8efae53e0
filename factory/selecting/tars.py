"""Copies the chosen samples of a tar, with all their members, into a tar like it."""

import copy
import io
import tarfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import IO, Any

from factory.basics.errors import MissingFile
from factory.collection.sidecars import owner_among, stem_of
from factory.collection.tars import TarFile, tar_files
from factory.scoring.results import ScoreRow
from factory.storage import Location, tars, temporary


def copy_tar(
    source: Location, chosen: list[ScoreRow], rejected: list[ScoreRow], target: IO[bytes]
) -> list[str]:
    """Copies the chosen samples. A link becomes a file, since its target may be left out.

    If the tar is truncated, the last sample may lack members, as it did in the source.
    Returns the members that belong to no image.
    """
    groups = {row["group"] for row in chosen}
    left_out = _stems(row for row in rejected if row["stands_alone"]) - _stems(chosen)
    stems = {stem for _, stem in _stems([*chosen, *rejected])}
    with_images = groups | {row["group"] for row in rejected}

    def is_wanted(file: TarFile) -> bool:
        return file.group in groups and (file.group, owner_among(stems, file.name)) not in left_out

    def copy_all(stream: IO[bytes]) -> list[str]:
        strays = []
        if target.seekable():  # a web server may have broken off the first try
            target.seek(0)
            target.truncate()
        peekable: Any = tars.ForwardStream(stream, stream.seekable())
        compression = tars.compression_of(peekable.peek(tarfile.BLOCKSIZE))
        with ExitStack() as stack:
            sink = stack.enter_context(compression.open(target, "wb")) if compression else target
            archive = stack.enter_context(tarfile.open(fileobj=sink, mode="w|"))
            with suppress(tars.DamagedTar):  # the scoring job has reported it
                for file in tar_files(peekable):
                    if is_wanted(file):
                        _add(archive, source, file)
                    elif file.group not in with_images and not file.is_hidden:
                        strays.append(f"{source}/{file.path}")
        return strays

    return source.read_with(copy_all, block=None)


def _stems(rows: Iterable[ScoreRow]) -> set[tuple[int, str]]:
    return {(row["group"], stem_of(row["member"])) for row in rows}


def _add(archive: Any, source: Location, file: TarFile) -> None:
    header = copy.copy(file.header)
    header.type = tarfile.REGTYPE
    header.linkname = ""
    header.pax_headers = {
        key: value
        for key, value in header.pax_headers.items()
        if key not in ("linkpath", "path", "size") and not key.startswith("GNU.sparse")
    }
    if file.content:
        with tars.damage_noticed():
            content = temporary.copy_of(file.content)  # so a cut-off member leaves no trace
    else:
        try:
            content = source.tar_member_at(file.header.offset).read_with(temporary.copy_of)
        except MissingFile:  # the link points outside the tar, so it is copied as a link
            archive.addfile(file.header)
            return
    header.size = content.seek(0, io.SEEK_END)
    content.seek(0)
    with content:
        archive.addfile(header, content)
    archive.members.clear()  # or memory grows with the tar
