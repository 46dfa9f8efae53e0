"""Downloads a published dataset, or one split. The manifest is written once all files are in."""

import hashlib
import shutil
import threading
from pathlib import Path

from factory.basics.background import Background, wind_down
from factory.basics.errors import FactoryError, StorageError, UsageError
from factory.basics.progress import SILENT, Advance, Progress
from factory.basics.text import counted
from factory.dataset import layout
from factory.dataset.manifest import FileRecord, Manifest
from factory.dataset.verify import fault_in
from factory.publishing.card import write_descriptions
from factory.publishing.transfer import fetch
from factory.storage import Location
from factory.storage.documents import Versioned, parse, read_document, serialise
from factory.storage.lease import check_unused, exclusive

_PARTIALS = f"{layout.STATE}/download"
_STARTED = f"{_PARTIALS}/started.json"


class _Started(Versioned):
    revision: str


def download(
    source: Location,
    target: Location,
    split: str | None = None,
    threads: int = 8,
    progress: Progress = SILENT,
) -> Manifest:
    """Downloads and verifies the files. A second run resumes, repairs, or adds another split."""
    if not target.is_local:
        raise UsageError(f"{target}: downloads go to a local folder")
    source = source.parent if source.name == layout.MANIFEST else source
    source.check_reachable(retry_seconds=None)
    content = (source / layout.MANIFEST).read()
    remote = parse(Manifest, content, source / layout.MANIFEST)
    local = read_document(Manifest, target / layout.MANIFEST)
    earlier = local or read_document(_Started, target / _STARTED)
    if not earlier:
        check_unused(target, "this dataset")
    elif earlier.revision != remote.revision:
        raise FactoryError(
            f"{target}: holds another dataset, or another revision; use a new folder"
        )
    wanted = _narrowed(remote, split, local, source)
    paths = {path: _inside(target, path) for path in [*wanted.files, _STARTED, layout.MANIFEST]}

    with exclusive(target, progress):
        (target / _STARTED).write(serialise(_Started(revision=remote.revision)))
        with progress.stage(
            "Downloading", sum(f.size for f in wanted.files.values()), "bytes"
        ) as advance:
            failures = _fetch_all(source, paths, wanted.files, threads, advance)
        for failure in failures:
            progress.note(f"error: {failure}")
        if failures:
            raise FactoryError(
                f"{target}: incomplete: {counted(len(failures), 'file')} failed; "
                "the same command tries again"
            )
        if wanted is remote:
            (target / layout.MANIFEST).write(content)
        else:
            wanted = write_descriptions(target, wanted)
        shutil.rmtree(paths[_STARTED].parent)
    return wanted


def _narrowed(
    remote: Manifest, split: str | None, local: Manifest | None, source: Location
) -> Manifest:
    """Restricts the manifest to `split` and the splits that are already downloaded."""
    if split is None:
        return remote
    if not remote.publication:
        raise UsageError(f"{source}: only a published dataset can be fetched by split")
    present = [name for name, references in remote.splits.items() if references]
    if split not in present:
        raise UsageError(f"{source}: has no split {split!r}; choose from {', '.join(present)}")
    kept = [name for name in present if name == split or (local and local.splits.get(name))]
    if kept == present:
        return remote
    ids = {reference for name in kept for reference in remote.splits[name]}
    paths = []
    for name in kept:
        paths += [*remote.published_shards(name), layout.index_path(name)]
        paths += remote.published_shards(name, layout.REFERENCES)
    references = [reference for reference in remote.references if reference.id in ids]
    return remote.model_copy(
        update={
            "splits": {name: remote.splits[name] if name in kept else [] for name in remote.splits},
            "references": references,
            "images": sum(reference.images for reference in references),
            "files": {path: remote.files[path] for path in paths if path in remote.files},
        }
    )


def _inside(target: Location, path: str) -> Path:
    """Returns the local path, and refuses one that a symbolic link leads out of `target`."""
    root = Path(target.url).resolve()
    if not (root / path).resolve().is_relative_to(root):
        raise FactoryError(f"{target / path}: leads out of {target}")
    return root / path


def _fetch_all(
    source: Location,
    paths: dict[str, Path],
    files: dict[str, FileRecord],
    threads: int,
    advance: Advance,
) -> list[FactoryError]:
    lock = threading.Lock()

    def get(path: str) -> FactoryError | None:
        reported = 0

        def report(size: int) -> None:
            nonlocal reported
            background.heartbeat.stop_if_abandoned()
            with lock:
                advance(max(size - reported, 0))
            reported = max(reported, size)

        try:
            if fault_in(Location(str(paths[path])), files[path]):
                partial = paths[_STARTED].with_name(hashlib.sha256(path.encode()).hexdigest())
                fetch(source / path, partial, files[path], report)
                paths[path].parent.mkdir(parents=True, exist_ok=True)
                partial.replace(paths[path])
            report(files[path].size)
        except FactoryError as error:
            return error
        except OSError as error:
            return StorageError(f"{paths[path]}: {error.strerror}")
        return None

    background = Background(threads)
    try:
        outcomes = [background.submit(get, path) for path in files]
        return [failure for outcome in outcomes if (failure := outcome.result())]
    finally:
        wind_down(background)
