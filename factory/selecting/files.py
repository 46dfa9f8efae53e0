"""Copies one file to a selection, whole or filtered, and counts what was done."""

import posixpath
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from tempfile import TemporaryFile
from typing import IO

from factory.basics.errors import ChangedFile, FactoryError, MissingFile, StorageError
from factory.scoring.scored_table import SCORE_AGAIN
from factory.selecting.annotations import filter_for
from factory.selecting.annotations.base import Annotations, Verdict
from factory.selecting.outputs import CopyTarget
from factory.selecting.samples import Samples
from factory.storage import Location, temporary

_NAMED = 3  # of the files that are left behind


@dataclass(frozen=True)
class CopyResult:
    files: int = 0  # written now
    came_along: int = 0  # images that were not chosen, but share a sample with one that was
    problems: list[str] = field(default_factory=list)
    left_behind: int = 0
    first_left_behind: list[str] = field(default_factory=list)

    @classmethod
    def leaving(cls, paths: list[str]) -> "CopyResult":
        return cls(left_behind=len(paths), first_left_behind=sorted(paths)[:_NAMED])

    def __add__(self, other: "CopyResult") -> "CopyResult":
        return CopyResult(
            self.files + other.files,
            self.came_along + other.came_along,
            self.problems + other.problems,
            self.left_behind + other.left_behind,
            sorted(self.first_left_behind + other.first_left_behind)[:_NAMED],
        )


@contextmanager
def checked_writing(
    output: CopyTarget, name: str, source: Location, version: str | None
) -> Iterator[IO[bytes]]:
    """Opens a copy, which gets its source's date, or is abandoned if the source has changed."""
    with output.writing(name) as target:
        yield target
        entry = source.entry()
        if version is not None and entry.version != version:
            raise ChangedFile(f"{source}: has changed since it was scored; {SCORE_AGAIN}")
        if entry.modified:
            output.set_date(target, entry.modified)


def copy_file(source: Location, version: str | None, output: CopyTarget, name: str) -> bool:
    """Copies a file unless the copy exists, and returns whether it did.

    It never makes a hard link, which would touch the source and tie the copy to it.
    """
    if output.has(name):
        return False

    def pour(stream: IO[bytes]) -> None:
        with checked_writing(output, name, source, version) as target:
            shutil.copyfileobj(stream, target, 1 << 20)

    source.read_with(pour, block=None)
    return True


def copy_annotations(file: Location, samples: Samples, output: CopyTarget, name: str) -> CopyResult:
    """Copies what a file says of the kept images. One of an unknown kind is left behind."""
    filter_file = filter_for(file.name)
    if not filter_file:
        return CopyResult.leaving([str(file)])
    if output.has(name):
        return CopyResult()
    annotations = Annotations(file, samples)
    # Both lie on the disk, so that a table of any size is streamed, and a bad one leaves no copy.
    with file.read_with(temporary.copy_of, block=None) as source, TemporaryFile() as filtered:
        try:
            verdict = filter_file(annotations, source, filtered)
        except StorageError:
            raise
        except FactoryError as error:
            return CopyResult(problems=[str(error)])
        if verdict != Verdict.FILTERED:
            return CopyResult.leaving([str(file)] if verdict == Verdict.UNRELATED else [])
        needed = (_copy_needed(file, path, output, name) for path in annotations.needs)
        result = sum(needed, CopyResult(files=1))
        filtered.seek(0)
        with checked_writing(output, name, file, None) as target:
            shutil.copyfileobj(filtered, target, 1 << 20)
    return result


def beside(name: str, path: str) -> str | None:
    """Resolves `path` relative to the copy `name`. Returns None if it leaves the destination."""
    target = posixpath.normpath(posixpath.join(posixpath.dirname(name), path))
    return None if target.startswith(("../", "/")) else target


def _copy_needed(table: Location, path: str, output: CopyTarget, table_name: str) -> CopyResult:
    name = beside(table_name, path)
    if name is None:
        return CopyResult(problems=[f"{table}: {path} would lead out of the destination"])
    try:
        is_new = copy_file(table.parent.resolve(path), None, output, name)
    except MissingFile:
        return CopyResult(problems=[f"{table}: names {path}, which does not exist"])
    return CopyResult(files=is_new, came_along=is_new)
