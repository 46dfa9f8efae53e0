"""Runs one task of `select`: copies the chosen part of a shard, a zip or a batch of files."""

import json
import posixpath
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import IO

from factory.basics.errors import BadImage, MissingFile
from factory.basics.text import counted
from factory.collection.files import FileSource, LooseFile
from factory.collection.kinds import FileKind
from factory.collection.sources import ImageEntry
from factory.collection.tables import TableSource
from factory.collection.tars import TarSource
from factory.scoring.results import ScoreRow
from factory.selecting.checking import marked_rows
from factory.selecting.chosen import ChosenRows
from factory.selecting.files import CopyResult, beside, checked_writing, copy_annotations, copy_file
from factory.selecting.others import OtherFiles
from factory.selecting.outputs import CopyTarget, FolderTarget, zip_output
from factory.selecting.samples import Samples
from factory.selecting.tables import copy_table
from factory.selecting.tars import copy_tar
from factory.selecting.tasks import CopyTask, NamedUnit
from factory.storage import Location, prefetched
from factory.storage.lease import Lease

_COPIES_AT_ONCE = 8
_DATASETS_FILES = ("state.json", "dataset_info.json", "../dataset_dict.json")
_NEEDED_COLUMNS = ["image", "member", "row", "version", "group", "stands_alone"]


@dataclass(frozen=True)
class Copier:
    """Runs a copy task on an actor. It skips existing files, so it is safe to retry."""

    destination: Location
    chosen: ChosenRows
    samples: Samples
    lease: Lease

    def __call__(self, task: CopyTask) -> CopyResult:
        self.lease.check()
        folder = FolderTarget(self.destination)
        if task.zip_name is None:
            return self._copy(task, folder, _COPIES_AT_ONCE)
        if folder.has(task.zip_name) or (task.parts and not self._holds_anything_kept(task)):
            return CopyResult()
        with zip_output(folder, task.zip_name) as archive:
            result = self._copy(task, archive, threads=1)
        return replace(result, files=int(not archive.is_empty))

    def _holds_anything_kept(self, task: CopyTask) -> bool:
        sources = [part.portion.unit.source for part in task.parts]
        return any(part.portion.chosen for part in task.parts) or any(
            self.samples.keeps_file(str(source.location(file.address)))
            for source in (*sources, *(batch.source for batch in task.others))
            if isinstance(source, FileSource)
            for file in source.files
        )

    def _copy(self, task: CopyTask, output: CopyTarget, threads: int) -> CopyResult:
        by_shard: dict[str, list[NamedUnit]] = defaultdict(list)
        result = CopyResult()
        for part in task.parts:
            source = part.portion.unit.source
            if isinstance(source, FileSource):
                result += self._copy_files(source, part, output, threads)
            else:
                by_shard[part.name].append(part)
        for own in by_shard.values():
            result += self._copy_shard(own, output)
        for batch in task.others:
            copy = partial(self._copy_other, batch, output)
            result += sum(prefetched(copy, batch.source.files, threads), CopyResult())
        return result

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
        def copy(file: tuple[str, str]) -> bool:
            address, version = file
            name = part.file_names.get(address) or f"{part.name}/{address}".removeprefix("/")
            return copy_file(source.location(address), version, output, name)

        keeps = self.samples.keeps_image
        images = [file for file in source.files if keeps(str(source.location(file.address)))]
        if not images:
            return CopyResult()
        wanted = {row["image"] for row in self._rows([part])[0]}
        files: dict[str, str] = {}  # two images may share a sidecar
        for image in images:
            files |= dict([*image.sidecars, (image.address, image.version)])
        along = sum(image.name not in wanted for image in images)
        return CopyResult(sum(prefetched(copy, files.items(), threads)), along)

    def _copy_other(self, batch: OtherFiles, output: CopyTarget, file: LooseFile) -> CopyResult:
        source = batch.source.location(file.address)
        name = posixpath.join(batch.name, file.address)
        is_kept = self.samples.keeps_file(str(source)) if file.version else None
        if is_kept is not None:
            return CopyResult(is_kept and copy_file(source, file.version, output, name))
        if file.name in map(posixpath.basename, _DATASETS_FILES):
            _copy_datasets_file(source, name, self.chosen.digest(), output)
            return CopyResult()
        if not file.version and source.is_local:  # a broken link
            return CopyResult.leaving([str(source)])
        return copy_annotations(source, self.samples, output, name)

    def _copy_shard(self, parts: list[NamedUnit], output: CopyTarget) -> CopyResult:
        (unit, place, _), name, _ = parts[0]
        source = unit.source
        chosen, rejected = self._rows(parts)
        problems = []
        write: Callable[[IO[bytes]], list[str] | None]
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
                problems.append(f"{source.file}: {cause}, so those images were not copied")
            if source.kind == FileKind.ARROW:
                for path in _DATASETS_FILES:
                    file = source.file.parent.resolve(path)
                    _copy_datasets_file(file, beside(name, path), self.chosen.digest(), output)
        if output.has(name):
            return CopyResult(0, along, problems)
        with checked_writing(output, name, source.file, place and place.version) as target:
            strays = write(target)
        return CopyResult(1, along, problems) + CopyResult.leaving(strays or [])


def _copy_linked_files(parts: list[NamedUnit], rows: set[int], output: CopyTarget) -> int:
    """Copies the images that rows name by relative paths, so the paths work in the table's copy.

    Returns the number of paths that lead out of the destination.
    """
    outside = 0
    for part in parts:
        source = part.portion.unit.source
        for item in source.scan():
            if isinstance(item, ImageEntry) and item.row in rows and item.relative_path:
                name = beside(part.name, item.relative_path)
                outside += name is None
                if name and isinstance(source, TableSource):
                    with suppress(MissingFile, BadImage):  # the scoring job has reported it
                        copy_file(source.linked.find(item.relative_path), None, output, name)
    return outside


def _copy_datasets_file(
    file: Location, name: str | None, selection: str, output: CopyTarget
) -> None:
    """Copies one of the files that `datasets.load_from_disk` needs beside the Arrow files."""
    if name and not output.has(name):
        with suppress(MissingFile):
            output.write(name, _refingerprinted(file.read(), selection))


def _refingerprinted(state: bytes, selection: str) -> bytes:
    """Replaces the fingerprint, so that `datasets` does not reuse its cache for the source."""
    with suppress(ValueError, TypeError):
        keys = json.loads(state)
        if "_fingerprint" in keys:
            return json.dumps(keys | {"_fingerprint": selection[:16]}, indent=2).encode()
    return state
