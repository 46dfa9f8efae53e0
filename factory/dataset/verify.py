"""Checks files against their sizes and checksums in the manifest."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from factory.basics.errors import MissingFile
from factory.basics.progress import SILENT, Progress
from factory.dataset.manifest import FileRecord, Manifest
from factory.storage import Location, prefetched

if TYPE_CHECKING:
    from factory.cluster.pool import Pool


def find_damage(
    root: Location, manifest: Manifest, progress: Progress = SILENT, pool: "Pool | None" = None
) -> dict[str, str]:
    """Maps each missing or damaged file to its fault. Without a pool, it reads on local threads."""
    files = list(manifest.files.items())
    check = partial(_fault, root)
    faults: Iterator[tuple[tuple[str, FileRecord], str]] = (
        pool.map_all(check, files, lambda listed: listed[0])
        if pool
        else zip(files, prefetched(check, files), strict=True)
    )
    damage = {}
    with progress.stage("Verifying", sum(file.size for _, file in files), "bytes") as advance:
        for (path, file), fault in faults:
            if fault:
                damage[path] = fault
            advance(file.size)
    return dict(sorted(damage.items()))


def fault_in(location: Location, expected: FileRecord) -> str:
    """Says how the file differs from its expected size and checksum, or returns "" if intact."""
    try:
        size, sha256 = location.digest()
    except MissingFile:
        return "missing"
    if size != expected.size:
        return f"damaged: {size:,} bytes, not {expected.size:,}"
    return "" if sha256 == expected.sha256 else "damaged: its SHA-256 differs"


def _fault(root: Location, listed: tuple[str, FileRecord]) -> str:
    path, file = listed
    return fault_in(root / path, file)
