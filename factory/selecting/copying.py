"""Runs one task of `select`: copies the chosen part of a shard, a zip or a batch of files."""

import json
import posixpath
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import IO, NamedTuple

from factory.basics.errors import BadImage, ChangedFile, MissingFile
from factory.basics.text import counted
from factory.collection.files import FileSource, LooseFile
from factory.collection.kinds import FileKind
from factory.collection.sources import ImageEntry
from factory.collection.tables import TableSource
from factory.collection.tars import TarSource
from factory.scoring.results import ScoreRow
from factory.scoring.scored_table import SCORE_AGAIN
from factory.selecting.checking import marked_rows
from factory.selecting.chosen import ChosenRows
from factory.selecting.outputs import CopyTarget, FolderTarget, zip_output
from factory.selecting.tables import copy_table
from factory.selecting.tars import copy_tar
from factory.selecting.tasks import CopyTask, NamedUnit
from factory.storage import Location, prefetched
from factory.storage.lease import Lease

_COPIES_AT_ONCE = 8
_DATASETS_FILES = ("state.json", "dataset_info.json", "../dataset_dict.json")
_NEEDED_COLUMNS = ["image", "member", "row", "version", "group", "stands_alone"]


class CopyResult(NamedTuple):
    files: int = 0  # written now
    rejected: int = 0  # images that were not chosen, but share a sample with one that was
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class Copier:
    """Runs a copy task on an actor. It skips existing files, so it is safe to retry."""

    destination: Location
    chosen: ChosenRows
    lease: Lease

    def __call__(self, task: CopyTask) -> CopyResult:
        self.lease.check()
        folder = FolderTarget(self.destination)
        if task.zip_name is None:
            return self._copy(task.parts, folder, _COPIES_AT_ONCE)
        if folder.has(task.zip_name):
            return CopyResult()
        with zip_output(folder, task.zip_name) as archive:
            return self._copy(task.parts, archive, threads=1)._replace(files=1)

    def _copy(self, parts: list[NamedUnit], output: CopyTarget, threads: int) -> CopyResult:
        by_shard: dict[str, list[NamedUnit]] = defaultdict(list)
        outcomes = []
        for part in parts:
            source = part.portion.unit.source
            if isinstance(source, FileSource):
                outcomes.append(self._copy_files(source, part, output, threads))
            else:
                by_shard[part.name].append(part)
        outcomes += [self._copy_shard(own, output) for own in by_shard.values()]
        files, rejected, problems = zip(*outcomes, strict=True)
        return CopyResult(sum(files), sum(rejected), tuple(chain(*problems)))

    def _rows(self, parts: list[NamedUnit]) -> tuple[list[ScoreRow], list[ScoreRow]]:
        """Returns the chosen rows and the rejected rows of these units."""
        chosen = []
        rejected = []
        for part in parts:
            rows, is_chosen = marked_rows(part.portion.unit, self.chosen)
            rows = rows.select(_NEEDED_COLUMNS)
            chosen += rows.filter(is_chosen).to_pylist()
            rejected += rows.filter(~is_chosen).to_pylist()
        return chosen, rejected

    def _copy_files(
        self, source: FileSource, part: NamedUnit, output: CopyTarget, threads: int
    ) -> CopyResult:
        wanted = {row["image"] for row in self._rows([part])[0]}

        def copy(file: LooseFile) -> int:
            written = 0
            for address, version in (*file.sidecars, (file.address, file.version)):
                name = part.file_names.get(address) or f"{part.name}/{address}".removeprefix("/")
                written += _copy_file(source.location(address), version, output, name)
            return written

        files = [file for file in source.files if file.name in wanted]
        return CopyResult(sum(prefetched(copy, files, threads)))

    def _copy_shard(self, parts: list[NamedUnit], output: CopyTarget) -> CopyResult:
        (unit, place, _), name, _ = parts[0]
        source = unit.source
        chosen, rejected = self._rows(parts)
        problems: tuple[str, ...] = ()
        if isinstance(source, TarSource):
            samples = {row["group"] for row in chosen}
            along = sum(row["group"] in samples and not row["stands_alone"] for row in rejected)
            write = partial(copy_tar, source.file, chosen, rejected)
        else:
            assert isinstance(source, TableSource)  # `check_collection` has refused the rest
            samples = {row["row"] for row in chosen}
            along = sum(row["row"] in samples for row in rejected)
            write = partial(copy_table, source, sorted(samples))
            has_links = any(row["version"] for row in chosen)
            outside = _copy_linked_files(parts, samples, output) if has_links else 0
            if outside:
                cause = f"{counted(outside, 'path')} of its copy would lead out of the destination"
                problems = (f"{source.file}: {cause}, so those images were not copied",)
            if source.kind == FileKind.ARROW:
                _copy_datasets_files(source.file, name, self.chosen.digest(), output)
        if output.has(name):
            return CopyResult(0, along, problems)
        with _writing(output, name, source.file, place and place.version) as target:
            write(target)
        return CopyResult(1, along, problems)


@contextmanager
def _writing(
    output: CopyTarget, name: str, source: Location, version: str | None
) -> Iterator[IO[bytes]]:
    """Opens a copy for writing, and abandons it if its source has changed by the end."""
    with output.writing(name) as target:
        yield target
        if version is not None and source.entry().version != version:
            raise ChangedFile(f"{source}: has changed since it was scored; {SCORE_AGAIN}")


def _copy_file(source: Location, version: str | None, output: CopyTarget, name: str) -> bool:
    """Copies a file unless the copy exists, and returns whether it did.

    It never makes a hard link, which would touch the source and tie the copy to it.
    """
    if output.has(name):
        return False

    def pour(stream: IO[bytes]) -> None:
        with _writing(output, name, source, version) as target:
            shutil.copyfileobj(stream, target, 1 << 20)

    source.read_with(pour, block=None)
    return True


def _copy_linked_files(parts: list[NamedUnit], rows: set[int], output: CopyTarget) -> int:
    """Copies the images that rows name by relative paths, so the paths work in the table's copy.

    Returns the number of paths that lead out of the destination.
    """
    outside = 0
    for part in parts:
        for item in part.portion.unit.source.scan():
            if isinstance(item, ImageEntry) and item.row in rows and item.relative_path:
                name = _beside(part.name, item.relative_path)
                outside += name is None
                if name and not output.has(name):
                    with suppress(MissingFile, BadImage):  # the scoring job has reported it
                        output.write(name, item.read())
    return outside


def _copy_datasets_files(arrow: Location, name: str, selection: str, output: CopyTarget) -> None:
    """Copies the metadata files that `datasets.load_from_disk` needs beside an Arrow file."""
    for path in _DATASETS_FILES:
        target = _beside(name, path)
        if not target or output.has(target):
            continue
        with suppress(MissingFile):
            content = arrow.parent.resolve(path).read()
            output.write(target, _refingerprinted(content, selection))


def _beside(name: str, path: str) -> str | None:
    """Resolves `path` relative to the copy `name`. Returns None if it leaves the destination."""
    target = posixpath.normpath(posixpath.join(posixpath.dirname(name), path))
    return None if target.startswith("../") else target


def _refingerprinted(state: bytes, selection: str) -> bytes:
    """Replaces the fingerprint, so that `datasets` does not reuse its cache for the source."""
    with suppress(ValueError, TypeError):
        keys = json.loads(state)
        if "_fingerprint" in keys:
            return json.dumps(keys | {"_fingerprint": selection[:16]}, indent=2).encode()
    return state
