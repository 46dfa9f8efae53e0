"""Changes a finished dataset's labels, without rendering anything."""

from factory.dataset import layout
from factory.dataset.commit import Contents, commit
from factory.dataset.lease import exclusive
from factory.dataset.manifest import Manifest, read_manifest
from factory.progress import SILENT, Progress
from factory.storage import Location


def relabel(root: Location, progress: Progress = SILENT) -> Manifest:
    read_manifest(root)  # before the lease, which would write into a folder that is not ours
    with exclusive(root / layout.LEASE, progress):
        previous = read_manifest(root)
        contents = Contents(
            previous.recipe,
            [reference.id for reference in previous.references],
            previous.label_scale.fusion,
            skipped=previous.skipped,
            failed=previous.failed,
        )
        return commit(root, contents, previous, progress)
